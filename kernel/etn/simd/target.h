// ETN_BEGIN_TARGET("avx2,fma") ... ETN_END_TARGET compiles the code between them for those
// instructions. Shared headers must be included before it, so that no inline function of theirs is
// compiled with instructions that another machine lacks.
#pragma once

#if defined(__x86_64__) && defined(__GNUC__)
#define ETN_X86 1
#endif

#define ETN_PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define ETN_BEGIN_TARGET(features) \
  ETN_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define ETN_END_TARGET ETN_PRAGMA(clang attribute pop)
#else
#define ETN_BEGIN_TARGET(features) ETN_PRAGMA(GCC push_options) ETN_PRAGMA(GCC target(features))
#define ETN_END_TARGET ETN_PRAGMA(GCC pop_options)
#endif

#define ETN_AVX2 "avx2,fma"
#define ETN_AVX512 "avx2,fma,avx512f,avx512dq,avx512vl"
