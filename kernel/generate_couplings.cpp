// Writes the specialisations of etn::Coupling to the file that its argument names.
#include <algorithm>
#include <cmath>
#include <fstream>
#include <ostream>

#include "etn/wigner.h"

namespace {

using etn::CouplingTable;

// Writes " + value * " or " - value * ", without a factor of one.
void write_factor(std::ostream& out, double value) {
  out << (value < 0 ? " - " : " + ");
  if (std::abs(value) != 1.0) out << "static_cast<Scalar<V>>(" << std::abs(value) << ") * ";
}

void write_locals(std::ostream& out, const char* type, const char* name, int l) {
  for (int m = 0; m <= 2 * l; ++m) {
    out << "    " << type << " " << name << m << " = " << name << "[" << m << "];\n";
  }
}

void write_back(std::ostream& out, const char* name, int l) {
  for (int m = 0; m <= 2 * l; ++m)
    out << "    " << name << "[" << m << "] = " << name << m << ";\n";
}

void write_forward(std::ostream& out, const CouplingTable& table, int lc) {
  out << "  template <class V>\n"
         "  static ETN_INLINE void forward(const V* a, const V* b, V* c) {\n"
         "    V p;\n";
  write_locals(out, "V", "c", lc);
  for (int i = 0; i < table.size; ++i) {
    const CouplingTable::Entry& entry = table.entries[i];
    out << "    p = a[" << entry.a << "] * b[" << entry.b << "];";
    for (int k = 0; k < entry.count; ++k) {
      out << " c" << entry.c[k] << " = c" << entry.c[k];
      write_factor(out, entry.value[k]);
      out << "p;";
    }
    out << "\n";
  }
  write_back(out, "c", lc);
  out << "  }\n";
}

void write_adjoint(std::ostream& out, const CouplingTable& table, int la, int lb) {
  out << "  template <class V>\n"
         "  static ETN_INLINE void adjoint(const V* a, const V* b, const V* c, V* by_a, V* by_b) "
         "{\n"
         "    V w;\n";
  write_locals(out, "V", "by_a", la);
  write_locals(out, "V", "by_b", lb);
  for (int i = 0; i < table.size; ++i) {
    const CouplingTable::Entry& entry = table.entries[i];
    // Taking the sign out lets the compiler share a product among entries of equal magnitude.
    const double sign = entry.value[0] < 0 ? -1.0 : 1.0;
    out << "    w =";
    for (int k = 0; k < entry.count; ++k) {
      write_factor(out, sign * entry.value[k]);
      out << "c[" << entry.c[k] << "]";
    }
    const char* update = sign < 0 ? " -= w * " : " += w * ";
    out << "; by_a" << entry.a << update << "b[" << entry.b << "];";
    out << " by_b" << entry.b << update << "a[" << entry.a << "];\n";
  }
  write_back(out, "by_a", la);
  write_back(out, "by_b", lb);
  out << "  }\n";
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  std::ofstream out(argv[1]);
  out.precision(17);
  out << "// Written by generate_couplings.cpp.\n";
  for (int la = 0; la <= etn::kMaxL; ++la) {
    for (int lb = la; lb <= etn::kMaxL; ++lb) {
      for (int lc = lb - la; lc <= std::min(la + lb, etn::kMaxL); ++lc) {
        const CouplingTable table(la, lb, lc);
        out << "template <>\nstruct Coupling<" << la << ", " << lb << ", " << lc << "> {\n";
        write_forward(out, table, lc);
        write_adjoint(out, table, la, lb);
        out << "};\n";
      }
    }
  }
  out.close();
  return out ? 0 : 1;
}
