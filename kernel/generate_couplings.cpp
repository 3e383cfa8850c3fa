// Writes the specialisations of etn::Coupling to the file that its argument names.
//
// The entries of a 3-j symbol that have one |ma| and one |mb|, at most four, are a product of two
// complex numbers. They share their operands and the magnitudes of their coefficients. The routines
// go through these groups one by one, so that few values are alive at a time.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <map>
#include <ostream>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "etn/wigner.h"

namespace {

using etn::CouplingTable;
using Entry = CouplingTable::Entry;
using Entries = std::vector<Entry>;
using Groups = std::map<int, std::map<int, Entries>>;  // by |mb| and then by |ma|

// Up to this la, 16 registers hold the adjoint of channel a and the operands of a whole group.
constexpr int kLargestRoomyL = 3;

// Up to this la, they hold that adjoint and the operands that the groups of one |mb| share.
constexpr int kLargestHeldL = 4;

// One routine. In a square, both operands are the same channel.
struct Routine {
  int la, lb, lc;
  bool square;

  char b() const { return square ? 'a' : 'b'; }
  std::string by_b(int place) const { return (square ? "by_a" : "by_b") + std::to_string(place); }
};

// With `mirrored`, (ma, mb) and (mb, ma) are one group. In a square they are one entry.
Groups groups_of(const Routine& routine, bool mirrored) {
  const CouplingTable table(routine.la, routine.lb, routine.lc);
  Groups groups;
  for (int i = 0; i < table.size; ++i) {
    Entry entry = table.entries[i];
    if (routine.square && entry.a > entry.b) continue;
    for (double& value : entry.value) value *= routine.square && entry.a < entry.b ? 2.0 : 1.0;
    const int ma = std::abs(entry.a - routine.la);
    const int mb = std::abs(entry.b - routine.lb);
    (mirrored && ma > mb ? groups[ma][mb] : groups[mb][ma]).push_back(entry);
  }
  return groups;
}

// Writes " + value * " or " - value * ", without a factor of one.
void write_factor(std::ostream& out, double value) {
  out << (value < 0 ? " - " : " + ");
  if (std::abs(value) != 1.0) out << "Scalar<V>(" << std::abs(value) << ") * ";
}

// The sums are named variables, because the compiler is slow to analyse arrays that may overlap.
void write_locals(std::ostream& out, const char* name, const std::vector<int>& places) {
  for (const int k : places) out << "    V " << name << k << " = " << name << "[" << k << "];\n";
}

void write_back(std::ostream& out, const char* name, const std::vector<int>& places) {
  for (const int k : places) out << "    " << name << "[" << k << "] = " << name << k << ";\n";
}

// The places in a channel of every m from `low` to `high` in magnitude.
std::vector<int> places_of(int l, int low, int high) {
  std::vector<int> places;
  for (int m = -high; m <= high; ++m) {
    if (std::abs(m) >= low) places.push_back(l + m);
  }
  return places;
}

// How the code names the operands. Those of one |m| are loaded once, and held in variables.
class Operands {
 public:
  void hold(std::ostream& out, char name, int l, int m) {
    for (const int place : places_of(l, m, m)) {
      if (!held_.insert({name, place}).second) continue;
      out << "    const V " << name << place << " = in_register(" << name << "[" << place
          << "]);\n";
    }
  }

  std::string operator()(char name, int place) const {
    const std::string number = std::to_string(place);
    return name + (held_.count({name, place}) > 0 ? number : "[" + number + "]");
  }

 private:
  std::set<std::pair<char, int>> held_;
};

// Products that enter one output with one magnitude are summed before they are scaled.
void write_forward_group(std::ostream& out, const Routine& routine, const Operands& operand,
                         const Entries& entries) {
  struct Term {
    int a, b;
    bool negative;
  };
  std::map<std::pair<int, double>, std::vector<Term>> sums;  // by output and magnitude
  for (const Entry& entry : entries) {
    for (int k = 0; k < entry.count; ++k) {
      const double value = entry.value[k];
      sums[{entry.c[k], std::abs(value)}].push_back({entry.a, entry.b, value < 0});
    }
  }
  for (const auto& [key, terms] : sums) {
    const auto [c, magnitude] = key;
    const bool negative = terms[0].negative;
    out << "    c" << c << " = c" << c;
    write_factor(out, negative ? -magnitude : magnitude);
    // Without a factor, each product is added on its own, which takes one fused instruction.
    const bool scaled = magnitude != 1.0;
    out << (scaled ? "(" : "");
    for (const Term& term : terms) {
      if (&term != terms.data()) out << (term.negative != (scaled && negative) ? " - " : " + ");
      out << operand('a', term.a) << " * " << operand(routine.b(), term.b);
    }
    out << (scaled ? ");\n" : ";\n");
  }
}

void write_forward(std::ostream& out, const Routine& routine) {
  out << "  template <class V>\n  static ETN_INLINE void "
      << (routine.square ? "square(const V* a" : "forward(const V* a, const V* b") << ", V* c) {\n";
  const std::vector<int> outputs = places_of(routine.lc, 0, routine.lc);
  write_locals(out, "c", outputs);
  for (const auto& [mb, by_ma] : groups_of(routine, routine.la == routine.lb)) {
    Operands operands;
    operands.hold(out, routine.b(), routine.lb, mb);
    if (routine.la == routine.lb && routine.lc <= kLargestHeldL)
      operands.hold(out, 'a', routine.la, mb);
    for (const auto& [ma, entries] : by_ma) {
      out << "    ETN_LOAD_AGAIN;\n";
      write_forward_group(out, routine, operands, entries);
    }
  }
  write_back(out, "c", outputs);
  out << "  }\n";
}

// Entries whose weights w differ at most in sign share them.
void write_adjoint_group(std::ostream& out, const Routine& routine, const Operands& operand,
                         const Entries& entries) {
  std::map<std::vector<std::pair<int, double>>, Entries> by_weight;
  for (const Entry& entry : entries) {
    std::vector<std::pair<int, double>> weight;
    weight.reserve(entry.count);
    for (int k = 0; k < entry.count; ++k) {
      weight.emplace_back(entry.c[k], entry.value[0] < 0 ? -entry.value[k] : entry.value[k]);
    }
    by_weight[weight].push_back(entry);
  }
  const char* const reload = "    ETN_LOAD_AGAIN;\n";
  if (routine.la <= kLargestRoomyL) out << reload;
  for (const auto& [weight, users] : by_weight) {
    out << (routine.la > kLargestRoomyL ? reload : "") << "    w =";
    for (const auto& [c, value] : weight) {
      write_factor(out, value);
      out << "c[" << c << "]";
    }
    out << ";";
    for (const Entry& entry : users) {
      const char* update = entry.value[0] < 0 ? " -= w * " : " += w * ";
      out << " by_a" << entry.a << update << operand(routine.b(), entry.b) << ";";
      out << " " << routine.by_b(entry.b) << update << operand('a', entry.a) << ";";
    }
    out << "\n";
  }
}

void write_adjoint(std::ostream& out, const Routine& routine) {
  out << "  template <class V>\n  static ETN_INLINE void "
      << (routine.square ? "square_adjoint(const V* a, const V* c, V* by_a"
                         : "adjoint(const V* a, const V* b, const V* c, V* by_a, V* by_b")
      << ") {\n    V w;\n";
  const std::vector<int> left = places_of(routine.la, 0, routine.la);
  write_locals(out, "by_a", left);
  for (const auto& [mb, by_ma] : groups_of(routine, routine.square)) {
    const auto right = routine.square ? std::vector<int>{} : places_of(routine.lb, mb, mb);
    write_locals(out, "by_b", right);
    Operands operands;
    if (routine.la <= kLargestHeldL) operands.hold(out, routine.b(), routine.lb, mb);
    for (const auto& [ma, entries] : by_ma) write_adjoint_group(out, routine, operands, entries);
    write_back(out, "by_b", right);
  }
  write_back(out, "by_a", left);
  out << "  }\n";
}

void write_coupling(std::ostream& out, int la, int lb, int lc) {
  out << "template <>\nstruct Coupling<" << la << ", " << lb << ", " << lc << "> {\n";
  for (const bool square : {false, true}) {
    if (square && (la != lb || lc % 2 != 0)) continue;
    write_forward(out, {la, lb, lc, square});
    write_adjoint(out, {la, lb, lc, square});
  }
  out << "};\n";
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  std::ofstream out(argv[1]);
  out.precision(17);
  out << "// Written by kernel/generate_couplings.cpp.\n";
  for (int la = 0; la <= etn::kMaxL; ++la) {
    for (int lb = la; lb <= etn::kMaxL; ++lb) {
      for (int lc = lb - la; lc <= std::min(la + lb, etn::kMaxL); ++lc) {
        write_coupling(out, la, lb, lc);
      }
    }
  }
  out.close();
  return out ? 0 : 1;
}
