// What each PTX instruction does. One that is not listed here is an error when its kernel is loaded.
//
// The approximate instructions are exact here, and ptxas may fuse a `mul` and an `add` that we round twice.
#include <algorithm>
#include <cfenv>
#include <cmath>
#include <limits>

#include "machine.h"

namespace {

using std::string;
std::map<string, Handler> table;

// Applies a function of numbers in each active lane. Its signature gives the operands' types.
template <class F, class Result, class... Operands, size_t... K>
void apply(Warp& warp, const Instruction& at, Mask active, Result (F::*)(Operands...) const, std::index_sequence<K...>) {
  uint64_t* result = warp.row(at.slots[0]);
  const uint64_t* operands[] = {warp.row(at.slots[1 + K])...};
  auto in_lane = [&](int lane) { result[lane] = to_bits<Result>(F{}(from_bits<Operands>(operands[K][lane])...)); };
  if (active == WHOLE_WARP) {
#pragma GCC ivdep
    for (int lane = 0; lane < WARP; lane++) in_lane(lane);
  } else {
    FOR_LANES(lane, active) in_lane(lane);
  }
}

template <class F, class Result, class... Operands>
Handler handler_for(Result (F::*)(Operands...) const) {
  return [](Warp& warp, const Instruction& at, Mask active) {
    apply(warp, at, active, &F::operator(), std::index_sequence_for<Operands...>{});
  };
}

template <class F>
void define(const string& name, F) {
  table[name] = handler_for(&F::operator());
}

template <class T, Space space>
void define_access(const string& name) {
  table["ld" + name] = [](Warp& warp, const Instruction& at, Mask active) {
    FOR_LANES(lane, active) {
      T value;
      uint64_t address = warp.row(at.slots[1])[lane] + at.offset;
      memcpy(&value, access(space, address, sizeof(T), false, warp.first_thread + lane, at), sizeof(T));
      warp.row(at.slots[0])[lane] = to_bits(value);
    }
  };
  table["st" + name] = [](Warp& warp, const Instruction& at, Mask active) {
    FOR_LANES(lane, active) {
      uint64_t address = warp.row(at.slots[1])[lane] + at.offset;
      T value = from_bits<T>(warp.row(at.slots[0])[lane]);
      memcpy(access(space, address, sizeof(T), true, warp.first_thread + lane, at), &value, sizeof(T));
    }
  };
}

template <class T>
void define_any(const string& t) {
  define("mov" + t, [](T a) { return a; });
  define("selp" + t, [](T a, T b, bool c) { return c ? a : b; });
  define("setp.eq" + t, [](T a, T b) { return a == b; });
  define("setp.ne" + t, [](T a, T b) { return a < b || a > b; });
  define("setp.lt" + t, [](T a, T b) { return a < b; });
  define("setp.le" + t, [](T a, T b) { return a <= b; });
  define("setp.gt" + t, [](T a, T b) { return a > b; });
  define("setp.ge" + t, [](T a, T b) { return a >= b; });
  define_access<T, GENERIC>(t);
  define_access<T, GLOBAL>(".global" + t);
  define_access<T, SHARED>(".shared" + t);
  define_access<T, LOCAL>(".local" + t);
}

// The build wraps signed overflow, as PTX does. `Wide` has twice the bits.
template <class T, class Wide>
void define_integer(const string& t) {
  constexpr uint32_t BITS = 8 * sizeof(T);
  define_any<T>(t);
  define("add" + t, [](T a, T b) { return T(a + b); });
  define("sub" + t, [](T a, T b) { return T(a - b); });
  define("neg" + t, [](T a) { return T(-a); });
  define("abs" + t, [](T a) { return T(a > 0 ? a : -a); });
  define("min" + t, [](T a, T b) { return std::min(a, b); });
  define("max" + t, [](T a, T b) { return std::max(a, b); });
  define("mul.lo" + t, [](T a, T b) { return T(a * b); });
  define("mul.hi" + t, [](T a, T b) { return T(Wide(a) * b >> BITS); });
  define("mad.lo" + t, [](T a, T b, T c) { return T(a * b + c); });
  define("div" + t, [](T a, T b) { return T(b ? Wide(a) / b : -1); });
  define("rem" + t, [](T a, T b) { return T(b ? Wide(a) % b : -1); });
  define("shr" + t, [](T a, uint32_t count) { return T(Wide(a) >> std::min(count, BITS + 0)); });
  define("bfe" + t, [](T a, uint32_t start, uint32_t length) {
    start = std::min(start & 0xff, BITS + 0), length = std::min(length & 0xff, BITS + 0);
    return length ? T(T(Wide(a) >> start << (BITS - length)) >> (BITS - length)) : T(0);
  });
  if constexpr (BITS < 64) {
    define("mul.wide" + t, [](T a, T b) { return Wide(Wide(a) * b); });
    define("mad.wide" + t, [](T a, T b, Wide c) { return Wide(Wide(a) * b + c); });
  }
}

template <class T>
void define_bits(const string& t) {
  constexpr uint32_t BITS = 8 * sizeof(T);
  define("and" + t, [](T a, T b) { return T(a & b); });
  define("or" + t, [](T a, T b) { return T(a | b); });
  define("xor" + t, [](T a, T b) { return T(a ^ b); });
  define("not" + t, [](T a) { return T(~a); });
  define("shl" + t, [](T a, uint32_t count) { return T(count < BITS ? a << count : 0); });
  define("clz" + t, [](T a) { return uint32_t(std::countl_zero(a)); });
  define("popc" + t, [](T a) { return uint32_t(std::popcount(a)); });
  define("pack" + t, [](T low, T high) { return T(T(low << BITS / 2) >> BITS / 2 | high << BITS / 2); });
  define("bfi" + t, [](T part, T whole, uint32_t start, uint32_t length) {
    if ((start &= 0xff) >= BITS) return whole;
    T field = T((length & 0xff) >= BITS ? ~T(0) : (T(1) << (length & 0xff)) - 1) << start;
    return T((whole & ~field) | (part << start & field));
  });
}

template <class T>
T flushed(T a) {
  return std::fpclassify(a) == FP_SUBNORMAL ? std::copysign(T(0), a) : a;
}

template <int rounding, class T>
T rounded_fma(T a, T b, T c) {
  fesetround(rounding);
  volatile T first = a, result = std::fma(first, b, c);
  fesetround(FE_TONEAREST);
  return result;
}

template <class T>
void define_real(const string& t) {
  define_any<T>(t);
  for (string mode : {"", ".rn", ".approx", ".full"}) {
    define("div" + mode + t, [](T a, T b) { return a / b; });
    define("rcp" + mode + t, [](T a) { return 1 / a; });
    define("sqrt" + mode + t, [](T a) { return std::sqrt(a); });
  }
  for (string mode : {"", ".rn"}) {
    define("add" + mode + t, [](T a, T b) { return a + b; });
    define("sub" + mode + t, [](T a, T b) { return a - b; });
    define("mul" + mode + t, [](T a, T b) { return a * b; });
  }
  define("fma.rn" + t, [](T a, T b, T c) { return std::fma(a, b, c); });
  define("fma.rm" + t, [](T a, T b, T c) { return rounded_fma<FE_DOWNWARD>(a, b, c); });
  define("add.rz" + t, [](T a, T b) { return rounded_fma<FE_TOWARDZERO>(a, T(1), b); });
  define("neg" + t, [](T a) { return -a; });
  define("abs" + t, [](T a) { return std::abs(a); });
  define("copysign" + t, [](T sign, T a) { return std::copysign(a, sign); });
  define("min" + t, [](T a, T b) { return a < b || b != b || (a == b && std::signbit(a)) ? a : b; });
  define("max" + t, [](T a, T b) { return a > b || b != b || (a == b && std::signbit(b)) ? a : b; });
  define("min.NaN" + t, [](T a, T b) { return a < b || a != a || (a == b && std::signbit(a)) ? a : b; });
  define("max.NaN" + t, [](T a, T b) { return a > b || a != a || (a == b && std::signbit(b)) ? a : b; });
  define("rcp.approx.ftz" + t, [](T a) { return flushed(1 / flushed(a)); });
  define("rsqrt.approx.ftz" + t, [](T a) { return 1 / std::sqrt(flushed(a)); });
  define("rsqrt.approx" + t, [](T a) { return 1 / std::sqrt(a); });
  define("ex2.approx.ftz" + t, [](T a) { return flushed(std::exp2(a)); });
  define("lg2.approx.ftz" + t, [](T a) { return std::log2(flushed(a)); });
  define("setp.equ" + t, [](T a, T b) { return !(a < b || a > b); });
  define("setp.neu" + t, [](T a, T b) { return a != b; });
  define("setp.ltu" + t, [](T a, T b) { return !(a >= b); });
  define("setp.leu" + t, [](T a, T b) { return !(a > b); });
  define("setp.gtu" + t, [](T a, T b) { return !(a <= b); });
  define("setp.geu" + t, [](T a, T b) { return !(a < b); });
  define("setp.num" + t, [](T a, T b) { return a == a && b == b; });
  define("setp.nan" + t, [](T a, T b) { return a != a || b != b; });
  define("testp.infinite" + t, [](T a) { return std::isinf(a); });
  define("testp.finite" + t, [](T a) { return std::isfinite(a); });
  define("testp.number" + t, [](T a) { return a == a; });
  define("testp.notanumber" + t, [](T a) { return a != a; });
  define("cvt.rni" + t + t, [](T a) { return std::nearbyint(a); });
  define("cvt.rzi" + t + t, [](T a) { return std::trunc(a); });
  define("cvt.rmi" + t + t, [](T a) { return std::floor(a); });
  define("cvt.rpi" + t + t, [](T a) { return std::ceil(a); });
  define("cvt.sat" + t + t, [](T a) { return a > 0 ? std::min(a, T(1)) : T(0); });
}

template <class Integer, class Real>
Integer saturated(Real a) {
  using Limits = std::numeric_limits<Integer>;
  if (a != a) return sizeof(Real) == 8 || sizeof(Integer) == 8 ? Integer(1) << (8 * sizeof(Integer) - 1) : 0;
  return a >= Real(Limits::max()) ? Limits::max() : a <= Real(Limits::min()) ? Limits::min() : Integer(a);
}

template <class Integer, class Real>
void define_between(const string& i, const string& r) {
  define("cvt.rn" + r + i, [](Integer a) { return Real(a); });
  define("cvt.rzi" + i + r, [](Real a) { return saturated<Integer>(a); });
  define("cvt.rni" + i + r, [](Real a) { return saturated<Integer>(std::nearbyint(a)); });
  define("cvt.rpi" + i + r, [](Real a) { return saturated<Integer>(std::ceil(a)); });
  define("cvt.rmi" + i + r, [](Real a) { return saturated<Integer>(std::floor(a)); });
}

// ptx.py turns a conversion between integers into two moves, one of each type.
template <class Integer>
void define_conversions(const string& i) {
  define_between<Integer, float>(i, ".f32");
  define_between<Integer, double>(i, ".f64");
}

// The operands of a shuffle: the result, the value, the lane's change, the clamp, the flag, the mask.
void butterfly(Warp& warp, const Instruction& at, Mask active) {
  uint64_t sent[WARP];
  std::copy_n(warp.row(at.slots[1]), WARP, sent);
  FOR_LANES(lane, active) {
    int source = lane ^ (warp.row(at.slots[2])[lane] & 31);
    if (uint32_t(warp.row(at.slots[3])[lane]) != 31) throw Fault{"a shuffle in segments is not emulated", at.line};
    if (!(active >> source & 1)) throw Fault{"a shuffle reads a thread outside its warp mask", at.line};
    warp.row(at.slots[0])[lane] = uint32_t(sent[source]);
    warp.row(at.slots[4])[lane] = true;
  }
}

void any_lane(Warp& warp, const Instruction& at, Mask active) {
  bool found = false;
  FOR_LANES(lane, active) found |= warp.row(at.slots[1])[lane] != 0;
  FOR_LANES(lane, active) warp.row(at.slots[0])[lane] = found;
}

void define_all() {
  define_integer<int16_t, int32_t>(".s16");
  define_integer<uint16_t, uint32_t>(".u16");
  define_integer<int32_t, int64_t>(".s32");
  define_integer<uint32_t, uint64_t>(".u32");
  define_integer<int64_t, __int128>(".s64");
  define_integer<uint64_t, unsigned __int128>(".u64");
  define_bits<uint16_t>(".u16");
  define_bits<uint32_t>(".u32");
  define_bits<uint64_t>(".u64");
  define_real<float>(".f32");
  define_real<double>(".f64");
  define_conversions<int16_t>(".s16");
  define_conversions<uint16_t>(".u16");
  define_conversions<int32_t>(".s32");
  define_conversions<uint32_t>(".u32");
  define_conversions<int64_t>(".s64");
  define_conversions<uint64_t>(".u64");
  define("cvt.f64.f32", [](float a) { return double(a); });
  define("cvt.rn.f32.f64", [](double a) { return float(a); });
  define_any<int8_t>(".s8");
  define_any<uint8_t>(".u8");
  define("mov.pred", [](bool a) { return a; });
  define("not.pred", [](bool a) { return !a; });
  define("and.pred", [](bool a, bool b) { return a && b; });
  define("or.pred", [](bool a, bool b) { return a || b; });
  define("xor.pred", [](bool a, bool b) { return a != b; });
  define("shf.l.wrap.u32", [](uint32_t low, uint32_t high, uint32_t count) {
    return uint32_t((uint64_t(high) << 32 | low) << (count & 31) >> 32);
  });
  define("shf.r.wrap.u32", [](uint32_t low, uint32_t high, uint32_t count) {
    return uint32_t((uint64_t(high) << 32 | low) >> (count & 31));
  });
  // With the carry in bit 32 of the result, from where ptx.py takes it.
  define("carrying.add", [](uint32_t a, uint32_t b, bool carry) { return uint64_t(a) + b + carry; });
  define("carrying.sub", [](uint32_t a, uint32_t b, bool borrow) { return uint64_t(a) - b - borrow; });
  table["shfl.sync.bfly.u32"] = butterfly;
  table["vote.sync.any.pred"] = any_lane;
  table["trap"] = [](Warp&, const Instruction& at, Mask) { throw Fault{"a trap", at.line}; };
}

}  // namespace

std::map<std::string, Handler>& handlers() {
  if (table.empty()) define_all();
  return table;
}
