#include "etn/file/text.h"

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <filesystem>
#include <locale>
#include <memory>
#include <sstream>
#include <utility>

#include "etn/error.h"
#include "etn/limits.h"
#include "etn/model.h"

namespace etn {
namespace {

void append_utf8(std::string& text, unsigned code) {
  const int tail = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  constexpr unsigned kLead[] = {0x00, 0xC0, 0xE0, 0xF0};
  text += static_cast<char>(kLead[tail] | code >> (6 * tail));
  for (int k = tail - 1; k >= 0; --k) text += static_cast<char>(0x80 | (code >> (6 * k) & 0x3F));
}

std::string from_utf16(std::string_view bytes, bool big_endian) {
  const auto unit = [&](std::size_t at) -> unsigned {
    return static_cast<unsigned char>(bytes[at + (big_endian ? 0 : 1)]) << 8 |
           static_cast<unsigned char>(bytes[at + (big_endian ? 1 : 0)]);
  };
  std::string text;
  for (std::size_t at = 0; at + 1 < bytes.size(); at += 2) {
    unsigned code = unit(at);
    if (code >> 10 == 0x36 && at + 3 < bytes.size()) {  // a surrogate pair
      at += 2;
      code = 0x10000 + ((code & 0x3FF) << 10 | (unit(at) & 0x3FF));
    }
    append_utf8(text, code);
  }
  return text;
}

// UTF-8 with no byte-order mark and with \n for every kind of line end.
std::string normalised(std::string_view bytes) {
  std::string text;
  if (bytes.substr(0, 2) == "\xFF\xFE" || (bytes.size() > 1 && bytes[0] != 0 && bytes[1] == 0)) {
    text = from_utf16(bytes, false);
  } else if (bytes.substr(0, 2) == "\xFE\xFF" || (bytes.size() > 1 && bytes[0] == 0)) {
    text = from_utf16(bytes, true);
  } else {
    text = bytes;
  }
  std::size_t kept = 0;
  for (std::size_t at = text.compare(0, 3, "\xEF\xBB\xBF") == 0 ? 3 : 0; at < text.size(); ++at) {
    if (text[at] == '\r' && text[at + 1] == '\n') continue;
    text[kept++] = text[at] == '\r' ? '\n' : text[at];
  }
  text.resize(kept);
  return text;
}

bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\f' || c == '\v'; }

// Whatever the locale of the process.
bool to_double(const std::string& word, double& value) {
#ifdef __cpp_lib_to_chars
  const auto result = std::from_chars(word.data(), word.data() + word.size(), value);
  return result.ec == std::errc() && result.ptr == word.data() + word.size();
#else
  std::istringstream stream(word);
  stream.imbue(std::locale::classic());
  return (stream >> value) && stream.eof();
#endif
}

}  // namespace

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (char& c : result) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return result;
}

std::string quoted(std::string_view word) {
  constexpr std::size_t kShown = 40;
  std::string result(word.substr(0, kShown));
  for (char& c : result) {
    if (c < ' ' || c > '~') c = '?';
  }
  return "'" + result + (word.size() > kShown ? "...'" : "'");
}

std::string read_file(const std::string& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rb"),
                                                             std::fclose);
  if (!file) throw Error(path + ": cannot open the model file: " + std::strerror(errno));
  const std::string too_large = path + ": a model file has at most 256 MiB";
  std::error_code unknown;  // as for a pipe
  if (std::filesystem::file_size(path, unknown) > kMaxFileBytes && !unknown) throw Error(too_large);
  std::string bytes;
  char buffer[1 << 14];
  while (std::feof(file.get()) == 0) {
    bytes.append(buffer, std::fread(buffer, 1, sizeof buffer, file.get()));
    if (std::ferror(file.get()) != 0) {
      throw Error(path + ": cannot read the model file: " + std::strerror(errno));
    }
    if (bytes.size() > kMaxFileBytes) throw Error(too_large);
  }
  return bytes;
}

TextReader::TextReader(const std::string& bytes, std::string source)
    : text_(normalised(bytes)), source_(std::move(source)) {}

bool TextReader::at_line_end() {
  while (position_ < text_.size() && is_blank(text_[position_])) ++position_;
  return position_ == text_.size() || text_[position_] == '\n' || text_[position_] == '#';
}

bool TextReader::next_line() {
  do {
    if (line_ > 0) {
      const std::size_t end = text_.find('\n', position_);
      if (end == std::string::npos || end + 1 == text_.size()) {
        position_ = text_.size();
        return false;
      }
      position_ = end + 1;
    }
    ++line_;
  } while (at_line_end());
  return true;
}

void TextReader::advance() {
  if (!next_line()) fail("the file is cut short: there is no 'end' line");
}

std::string_view TextReader::peek() {
  if (at_line_end()) return {};
  std::size_t end = position_;
  while (end < text_.size() && !is_blank(text_[end]) && text_[end] != '\n' && text_[end] != '#') {
    ++end;
  }
  return std::string_view(text_).substr(position_, end - position_);
}

std::string_view TextReader::word(const std::string& what) {
  const std::string_view found = peek();
  if (found.empty()) fail("the line ends where " + what + " should be");
  position_ += found.size();
  return found;
}

bool TextReader::accept(std::string_view keyword) {
  if (lower_case(peek()) != keyword) return false;
  position_ += keyword.size();
  return true;
}

void TextReader::expect(const std::string& keyword) {
  if (!accept(keyword)) fail("expected '" + keyword + "', not " + quoted(peek()));
}

int TextReader::to_integer(std::string_view word, const std::string& what, int low,
                           int high) const {
  long long value = 0;
  const auto result = std::from_chars(word.data(), word.data() + word.size(), value);
  if (result.ec != std::errc() || result.ptr != word.data() + word.size() || value < low ||
      value > high) {
    const std::string range =
        low == high ? std::to_string(low)
                    : "a whole number from " + std::to_string(low) + " to " + std::to_string(high);
    fail(what + " must be " + range + ", not " + quoted(word));
  }
  return static_cast<int>(value);
}

int TextReader::integer(const std::string& what, int low, int high) {
  return to_integer(word(what), what, low, high);
}

double TextReader::real(const std::string& what) {
  const std::string_view found = word(what);
  std::string digits = lower_case(found.substr(found[0] == '+' ? 1 : 0));
  std::replace(digits.begin(), digits.end(), 'd', 'e');
  double value = 0.0;
  if (!to_double(digits, value) || !std::isfinite(value)) {
    fail(what + " must be a finite number, not " + quoted(found));
  }
  return value;
}

std::string TextReader::rest_of_line() {
  if (position_ < text_.size() && is_blank(text_[position_])) ++position_;
  const std::size_t start = position_;
  position_ = std::min(text_.find('\n', start), text_.size());
  return text_.substr(start, position_ - start);
}

void TextReader::expect_line_end() {
  if (!at_line_end()) fail("the line should end before " + quoted(peek()));
}

std::string TextReader::words_ahead() {
  const std::size_t start = position_;
  std::string words;
  while (!at_line_end()) words.append(words.empty() ? "" : " ").append(word("a word"));
  position_ = start;
  return words;
}

void TextReader::start_line(const std::string& keyword) {
  if (!next_line()) fail("the file is cut short: there is no '" + keyword + "' line");
  expect(keyword);
}

void TextReader::require_version(int version, const std::string& what) const {
  if (version <= version_) return;
  fail(what + " needs format version " + std::to_string(version) +
       ", but the file starts with 'etn " + std::to_string(version_) + "'");
}

void TextReader::fail(const std::string& cause) const {
  throw Error(source_ + ", line " + std::to_string(line_) + ": " + cause);
}

}  // namespace etn
