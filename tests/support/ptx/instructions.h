// The PTX instructions that the runner knows, each under its whole name, as NVIDIA's "Parallel Thread Execution
// ISA" defines it. Any other name, or any other modifier, is refused.
#pragma once
#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "warp.h"

enum class Flow { kNext, kBranch, kExit, kWarpBarrier, kBlockBarrier };
using Action = std::function<void(Warp&, const Instruction&, Lanes)>;

struct Opcode {
  std::string name;
  int operand_count;
  Flow flow;
  Action act;  // of a barrier, once every thread has reached it
};

inline std::vector<Opcode> opcodes;
using Name = const std::string&;

inline void add_opcode(Name name, int operand_count, Flow flow, Action act = nullptr) {
  opcodes.push_back({name, operand_count, flow, act});
}

// ---- Instructions in which each thread sets its first operand to a function of the others

template <bool Flush, class T>
inline T flushed(T x) {
  if constexpr (Flush && std::is_same_v<T, float>) return std::fabs(x) < 0x1p-126f ? std::copysign(0.0f, x) : x;
  else return x;
}

// A function of so many inputs, as an instruction.
template <bool Flush, class Function, class Call = decltype(&Function::operator())>
struct Lanewise;

template <bool Flush, class Function, class Result, class... Inputs>
struct Lanewise<Flush, Function, Result (Function::*)(Inputs...) const> {
  static constexpr int kOperands = 1 + sizeof...(Inputs);

  template <size_t... Positions>
  static void apply(Warp& warp, const Instruction& instruction, Lanes lanes) {
    const Register* const inputs[] = {&warp.operand(instruction, Positions + 1)...};
    Register results;  // idle threads too, as that is quicker
    for (int lane = 0; lane < kLanes; ++lane)
      results.set(lane, flushed<Flush>(Function()(flushed<Flush>(inputs[Positions]->template get<Inputs>(lane))...)));
    warp.operand(instruction, 0).copy(results, lanes);
  }

  template <size_t... Positions>
  static constexpr auto action(std::index_sequence<Positions...>) {
    return &apply<Positions...>;
  }
};

// With `Flush`, which is the modifier .ftz, float32 inputs and results that are subnormal become zero.
template <bool Flush = false, class Function>
void define(Name name, Function) {
  using Code = Lanewise<Flush, Function>;
  add_opcode(name, Code::kOperands, Flow::kNext, Code::action(std::make_index_sequence<Code::kOperands - 1>()));
}

// For those that differ only in a type that makes no difference to the bits.
inline void alias(Name name, Name known) {
  const Opcode original = *std::ranges::find(opcodes, known, &Opcode::name);
  add_opcode(name, original.operand_count, original.flow, original.act);
}

template <class T>
void define_copies(Name type) {
  define("mov" + type, [](T a) { return a; });
  define("selp" + type, [](T a, T b, bool first) { return first ? a : b; });
  alias("ld.param" + type, "mov" + type);
}

template <bool Flush, class T>
void define_orderings(Name type) {
  define<Flush>("setp.eq" + type, [](T a, T b) { return a == b; });
  define<Flush>("setp.ne" + type, [](T a, T b) { return a < b || a > b; });
  define<Flush>("setp.lt" + type, [](T a, T b) { return a < b; });
  define<Flush>("setp.le" + type, [](T a, T b) { return a <= b; });
  define<Flush>("setp.gt" + type, [](T a, T b) { return a > b; });
  define<Flush>("setp.ge" + type, [](T a, T b) { return a >= b; });
}

template <class T>
void define_bits(Name type) {
  constexpr u32 width = 8 * sizeof(T);
  define("and" + type, [](T a, T b) { return T(a & b); });
  define("or" + type, [](T a, T b) { return T(a | b); });
  define("xor" + type, [](T a, T b) { return T(a ^ b); });
  define("not" + type, [](T a) { return T(~a); });
  define("shl" + type, [](T a, u32 by) { return T(by < width ? a << by : 0); });
  define("bfi" + type, [](T field, T base, u32 start, u32 length) {
    start &= 0xff;
    length &= 0xff;
    if (start >= width) return base;
    const T mask = T((length < width ? (T(1) << length) - 1 : ~T(0)) << start);
    return T((base & ~mask) | (field << start & mask));
  });
  for (const char* copy : {"mov", "selp", "ld.param", "setp.eq", "setp.ne"})
    alias(copy + type, copy + (".u" + type.substr(2)));
}

// Signed overflow wraps round, since this is built with -fwrapv.
template <class T, class Wide>
void define_integers(Name type) {
  constexpr u32 width = 8 * sizeof(T);
  define_copies<T>(type);
  define_orderings<false, T>(type);
  define("add" + type, [](T a, T b) { return T(a + b); });
  define("sub" + type, [](T a, T b) { return T(a - b); });
  define("mul.lo" + type, [](T a, T b) { return T(a * b); });
  define("mul.hi" + type, [](T a, T b) { return T(Wide(a) * b >> width); });
  define("mad.lo" + type, [](T a, T b, T c) { return T(a * b + c); });
  define("min" + type, [](T a, T b) { return a < b ? a : b; });
  define("max" + type, [](T a, T b) { return a > b ? a : b; });
  // The ISA leaves a division by zero to the machine.
  define("div" + type, [](T a, T b) { return T(b ? Wide(a) / b : -1); });
  define("rem" + type, [](T a, T b) { return T(b ? Wide(a) % b : -1); });
  define("shr" + type, [](T a, u32 by) { return by < width ? T(a >> by) : T(a < 0 ? -1 : 0); });
  if constexpr (width < 64) {
    define("mul.wide" + type, [](T a, T b) { return Wide(Wide(a) * b); });
    define("mad.wide" + type, [](T a, T b, Wide c) { return Wide(Wide(a) * b + c); });
  }
  if constexpr (std::is_signed_v<T>) {
    define("neg" + type, [](T a) { return T(-a); });
    define("abs" + type, [](T a) { return T(a < 0 ? -a : a); });
  } else {
    define("bfe" + type, [](T a, u32 start, u32 length) {
      const T shifted = (start & 0xff) < width ? a >> (start & 0xff) : 0;
      return T((length & 0xff) < width ? shifted & ((T(1) << (length & 0xff)) - 1) : shifted);
    });
  }
}

// Rounds towards zero and saturates. NaN gives 0 from float32 to a narrow type, and otherwise the top bit alone.
template <class Integer, class T>
Integer truncated(T x) {
  using Limits = std::numeric_limits<Integer>;
  if (x != x) return sizeof(T) == 4 && sizeof(Integer) < 8 ? 0 : Integer(1ull << (8 * sizeof(Integer) - 1));
  return x <= (T)Limits::min() ? Limits::min() : x >= (T)Limits::max() ? Limits::max() : (Integer)x;
}

template <class Integer>
void define_conversions(Name type) {
  define("cvt.rn.f32" + type, [](Integer a) { return (float)a; });
  define("cvt.rn.f64" + type, [](Integer a) { return (double)a; });
  define<true>("cvt.rzi.ftz" + type + ".f32", [](float a) { return truncated<Integer>(a); });
  define<true>("cvt.rni.ftz" + type + ".f32", [](float a) { return truncated<Integer>(std::nearbyint(a)); });
  define("cvt.rzi" + type + ".f64", [](double a) { return truncated<Integer>(a); });
  define("cvt.rni" + type + ".f64", [](double a) { return truncated<Integer>(std::nearbyint(a)); });
}

// Between integers, the source is extended as its type says, and then cut to the destination's width.
template <class From>
void define_widenings(Name from) {
  define("cvt.u16" + from, [](From a) { return (u16)a; });
  define("cvt.u32" + from, [](From a) { return (u32)a; });
  define("cvt.u64" + from, [](From a) { return (u64)a; });
  for (const std::string width : {"16", "32", "64"}) alias("cvt.s" + width + from, "cvt.u" + width + from);
}

// CuPy compiles with -ftz=true, so every float32 instruction has that modifier.
template <class T>
void define_floats(Name ftz, Name type) {
  const std::string suffix = ftz + type;
  define_copies<T>(type);
  define_orderings<true, T>(suffix);
  define<true>("setp.equ" + suffix, [](T a, T b) { return !(a < b || a > b); });
  define<true>("setp.neu" + suffix, [](T a, T b) { return a != b; });
  define<true>("setp.ltu" + suffix, [](T a, T b) { return !(a >= b); });
  define<true>("setp.leu" + suffix, [](T a, T b) { return !(a > b); });
  define<true>("setp.gtu" + suffix, [](T a, T b) { return !(a <= b); });
  define<true>("setp.geu" + suffix, [](T a, T b) { return !(a < b); });
  define<true>("setp.nan" + suffix, [](T a, T b) { return a != a || b != b; });
  define<true>("setp.num" + suffix, [](T a, T b) { return a == a && b == b; });
  define<true>("add" + suffix, [](T a, T b) { return a + b; });
  define<true>("sub" + suffix, [](T a, T b) { return a - b; });
  define<true>("mul" + suffix, [](T a, T b) { return a * b; });
  for (const char* name : {"add", "sub", "mul"}) alias(name + (".rn" + suffix), name + suffix);
  define<true>("fma.rn" + suffix, [](T a, T b, T c) { return std::fma(a, b, c); });
  define<true>("div.rn" + suffix, [](T a, T b) { return a / b; });
  define<true>("rcp.rn" + suffix, [](T a) { return 1 / a; });
  define<true>("sqrt.rn" + suffix, [](T a) { return std::sqrt(a); });
  define<true>("neg" + suffix, [](T a) { return -a; });
  define<true>("abs" + suffix, [](T a) { return std::fabs(a); });
  // A NaN loses to a number, and -0 is less than +0.
  define<true>("min" + suffix, [](T a, T b) { return b != b || a < b || (a == b && std::signbit(a)) ? a : b; });
  define<true>("max" + suffix, [](T a, T b) { return b != b || a > b || (a == b && std::signbit(b)) ? a : b; });
  define("copysign" + type, [](T sign, T size) { return std::copysign(size, sign); });
  define<true>("cvt" + ftz + ".sat" + type + type, [](T a) { return a > 1 ? 1 : a > 0 ? a : 0; });
  define<true>("cvt.rni" + suffix + type, [](T a) { return std::nearbyint(a); });
  define<true>("cvt.rzi" + suffix + type, [](T a) { return std::trunc(a); });
  define<true>("cvt.rmi" + suffix + type, [](T a) { return std::floor(a); });
  define<true>("cvt.rpi" + suffix + type, [](T a) { return std::ceil(a); });
}

// ---- The approximate instructions: the exact value, and a share of the greatest error that the ISA allows

template <class Exact, class Bound>
void define_approximate(Name name, double Errors::*share, Exact exact, Bound bound) {
  const auto act = [=](Warp& warp, const Instruction& instruction, Lanes lanes) {
    FOR_LANES(lane, lanes) {
      const double x = flushed<true>(warp.operand(instruction, 1).get<float>(lane));
      const double y = exact(x);
      const double error = std::isfinite(y) && x != 0 ? warp.errors.*share * bound(x, y) : 0;
      warp.operand(instruction, 0).set(lane, flushed<true>((float)(y + error)));
    }
  };
  add_opcode(name + ".approx.ftz.f32", 2, Flow::kNext, act);
}

inline double sine_bound(double angle, double) {
  if (std::fabs(angle) > 100 * M_PI) throw Fault("an angle beyond 100 pi, where the ISA promises nothing");
  return std::fabs(angle) <= (float)(2 * M_PI) ? std::exp2(-20.5) : std::exp2(-14.7);
}

inline void define_approximations() {
  define_approximate("sin", &Errors::sin, [](double x) { return std::sin(x); }, sine_bound);
  define_approximate("cos", &Errors::cos, [](double x) { return std::cos(x); }, sine_bound);
  define_approximate(
      "lg2", &Errors::lg2, [](double x) { return std::log2(x); },
      [](double x, double y) { return 0x1p-22 * (0.5 < x && x < 2 ? 1 : std::fabs(y)); });
  define_approximate(
      "sqrt", &Errors::sqrt, [](double x) { return std::sqrt(x); }, [](double, double y) { return 0x1p-23 * y; });
}

// ---- Memory. An address is two operands: a base and an offset.

// Calls `access(lane, memory)` for the address whose base is at this position among the operands.
template <class Access>
void at_addresses(Warp& warp, const Instruction& instruction, Lanes lanes, int position, bool shared, u64 bytes,
                  Access access) {
  const Register& base = warp.operand(instruction, position);
  const u64 offset = warp.operand(instruction, position + 1).bits[0];
  Span array = {};
  FOR_LANES(lane, lanes) {
    const u64 address = base.bits[lane] + offset;
    access(lane, shared ? warp.shared_memory(address, bytes) : warp.global_memory(address, bytes, array));
  }
}

template <class T, int Count>
void define_accesses(Name space, Name vector_and_type) {
  const bool shared = space == ".shared";
  const auto load = [=](Warp& warp, const Instruction& instruction, Lanes lanes) {
    at_addresses(warp, instruction, lanes, Count, shared, Count * sizeof(T), [&](int lane, const char* memory) {
      for (int i = 0; i < Count; ++i) warp.operand(instruction, i).set(lane, ((const T*)memory)[i]);
    });
  };
  const auto store = [=](Warp& warp, const Instruction& instruction, Lanes lanes) {
    at_addresses(warp, instruction, lanes, 0, shared, Count * sizeof(T), [&](int lane, char* memory) {
      for (int i = 0; i < Count; ++i) ((T*)memory)[i] = warp.operand(instruction, 2 + i).get<T>(lane);
    });
  };
  add_opcode("ld" + space + vector_and_type, Count + 2, Flow::kNext, load);
  add_opcode("st" + space + vector_and_type, Count + 2, Flow::kNext, store);
}

// Generic, global, constant and local addresses are all the host's own here.
template <class T>
void define_memory(std::initializer_list<std::string> types) {
  for (Name type : types) {
    for (const char* space : {"", ".global", ".global.nc", ".const", ".local", ".shared"}) {
      define_accesses<T, 1>(space, type);
      define_accesses<T, 2>(space, ".v2" + type);
      define_accesses<T, 4>(space, ".v4" + type);
    }
  }
}

template <class T>
void define_atomic_add(Name space, Name type) {
  const auto act = [shared = space == ".shared"](Warp& warp, const Instruction& instruction, Lanes lanes) {
    at_addresses(warp, instruction, lanes, 1, shared, sizeof(T), [&](int lane, char* memory) {
      T& total = *(T*)memory;
      const T amount = warp.operand(instruction, 3).get<T>(lane);
      warp.operand(instruction, 0).set(lane, std::exchange(total, total + amount));
    });
  };
  add_opcode("atom" + space + ".add" + type, 4, Flow::kNext, act);
}

// ---- Instructions that join the threads of a warp or of a block

inline void require_whole_warp(const Register& members) {
  if (members.get<u32>(0) != kWholeWarp) throw Fault("the runner joins only whole warps");
}

// Operands: the result, whether its source was in range, the value, the lane or distance, the clamp, the members.
template <class Source>
void define_shuffle(Name mode, u32 usual_clamp, Source source_of) {
  const auto act = [=](Warp& warp, const Instruction& instruction, Lanes) {
    require_whole_warp(warp.operand(instruction, 5));
    const Register offered = warp.operand(instruction, 2);
    for (int lane = 0; lane < kLanes; ++lane) {
      if (warp.operand(instruction, 4).get<u32>(lane) != usual_clamp) throw Fault("a shuffle within part of a warp");
      const int source = source_of(lane, warp.operand(instruction, 3).get<u32>(lane) % kLanes);
      const bool in_range = 0 <= source && source < kLanes;
      warp.operand(instruction, 0).set(lane, offered.get<u32>(in_range ? source : lane));
      warp.operand(instruction, 1).set(lane, in_range);
    }
  };
  add_opcode("shfl.sync" + mode + ".b32", 6, Flow::kWarpBarrier, act);
}

template <class Outcome>
void define_vote(Name mode, Outcome outcome_of) {
  const auto act = [=](Warp& warp, const Instruction& instruction, Lanes) {
    require_whole_warp(warp.operand(instruction, 2));
    Lanes ayes = 0;
    for (int lane = 0; lane < kLanes; ++lane) ayes |= Lanes(warp.operand(instruction, 1).get<bool>(lane)) << lane;
    for (int lane = 0; lane < kLanes; ++lane) warp.operand(instruction, 0).set(lane, outcome_of(ayes));
  };
  add_opcode("vote.sync" + mode, 3, Flow::kWarpBarrier, act);
}

inline void define_flow() {
  add_opcode("bra", 1, Flow::kBranch);
  add_opcode("bra.uni", 1, Flow::kBranch);
  add_opcode("ret", 0, Flow::kExit);
  add_opcode("bar.sync", 1, Flow::kBlockBarrier);
  add_opcode("bar.red.or.pred", 3, Flow::kBlockBarrier);
  add_opcode("bar.warp.sync", 1, Flow::kWarpBarrier, [](Warp& warp, const Instruction& instruction, Lanes) {
                       require_whole_warp(warp.operand(instruction, 0));
                     });
  define_shuffle(".bfly", 31, [](int lane, int distance) { return lane ^ distance; });
  define_shuffle(".down", 31, [](int lane, int distance) { return lane + distance; });
  define_shuffle(".up", 0, [](int lane, int distance) { return lane - distance; });
  define_shuffle(".idx", 31, [](int, int source) { return source; });
  define_vote(".any.pred", [](Lanes ayes) { return ayes != 0; });
  define_vote(".all.pred", [](Lanes ayes) { return ayes == kWholeWarp; });
  define_vote(".ballot.b32", [](Lanes ayes) { return ayes; });
}

inline void define_opcodes() {
  define_integers<u16, u32>(".u16");
  define_integers<s16, s32>(".s16");
  define_integers<u32, u64>(".u32");
  define_integers<s32, s64>(".s32");
  define_integers<u64, unsigned __int128>(".u64");
  define_integers<s64, __int128>(".s64");
  define_bits<u16>(".b16");
  define_bits<u32>(".b32");
  define_bits<u64>(".b64");
  define_floats<float>(".ftz", ".f32");
  define_floats<double>("", ".f64");
  define_approximations();

  define("mov.pred", [](bool a) { return a; });
  define("not.pred", [](bool a) { return !a; });
  define("and.pred", [](bool a, bool b) { return a && b; });
  define("or.pred", [](bool a, bool b) { return a || b; });
  define("xor.pred", [](bool a, bool b) { return a != b; });
  define("popc.b32", [](u32 a) { return std::popcount(a); });
  define("clz.b32", [](u32 a) { return std::countl_zero(a); });
  define("brev.b32", [](u32 a) {
    u32 reversed = 0;
    for (int bit = 0; bit < 32; ++bit) reversed |= (a >> bit & 1) << (31 - bit);
    return reversed;
  });
  // parsing.py gives these names to the forms of mov.b64 that have a pair in braces.
  define("mov.b64.join", [](u32 low, u32 high) { return (u64)high << 32 | low; });
  define("mov.b64.low", [](u64 a) { return (u32)a; });
  define("mov.b64.high", [](u64 a) { return (u32)(a >> 32); });

  define_conversions<u16>(".u16");
  define_conversions<u32>(".u32");
  define_conversions<s32>(".s32");
  define_conversions<u64>(".u64");
  define_conversions<s64>(".s64");
  define_widenings<u8>(".u8");
  define_widenings<s8>(".s8");
  define_widenings<u16>(".u16");
  define_widenings<s16>(".s16");
  define_widenings<u32>(".u32");
  define_widenings<s32>(".s32");
  define_widenings<u64>(".u64");
  define_widenings<s64>(".s64");
  define<true>("cvt.ftz.f64.f32", [](float a) { return (double)a; });
  define<true>("cvt.rn.ftz.f32.f64", [](double a) { return (float)a; });

  for (const char* space : {"to.global", "global", "to.local", "local", "const"})
    alias(std::string("cvta.") + space + ".u64", "mov.u64");
  define_memory<u8>({".u8", ".b8"});
  define_memory<s8>({".s8"});
  define_memory<u16>({".u16", ".b16"});
  define_memory<u32>({".u32", ".b32", ".f32"});
  define_memory<s32>({".s32"});
  define_memory<u64>({".u64", ".s64", ".b64", ".f64"});
  for (const char* space : {"", ".global", ".shared"}) {
    define_atomic_add<u32>(space, ".u32");
    define_atomic_add<u64>(space, ".u64");
  }
  define_flow();
}
