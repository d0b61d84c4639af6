// What an instruction sees: its operands, one warp's registers, and the memory of the launch.
#pragma once
#include <bit>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <type_traits>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;

constexpr int kLanes = 32;
using Lanes = u32;  // a bit for each thread of a warp
constexpr Lanes kWholeWarp = ~0u;

#define FOR_LANES(lane, lanes) \
  for (Lanes rest = (lanes), lane; rest && (lane = std::countr_zero(rest), true); rest &= rest - 1)

// What a card would get wrong, perhaps silently.
using Fault = std::runtime_error;

// `INSTRUCTION` in parsing.py. Every operand is a register: constants and parameters have theirs too.
struct Instruction {
  s32 opcode;
  s32 guard;  // the predicate's register, or -1
  s32 guard_is_negated;
  s32 operands[6];
};

// A value of any type, for each thread. Narrow integers are extended as their type says.
struct Register {
  alignas(64) u64 bits[kLanes];

  template <class T>
  T get(int lane) const {
    if constexpr (std::is_same_v<T, float>) return std::bit_cast<float>((u32)bits[lane]);
    else if constexpr (std::is_same_v<T, double>) return std::bit_cast<double>(bits[lane]);
    else return (T)bits[lane];
  }

  template <class T>
  void set(int lane, T value) {
    if constexpr (std::is_same_v<T, float>) bits[lane] = std::bit_cast<u32>(value);
    else if constexpr (std::is_same_v<T, double>) bits[lane] = std::bit_cast<u64>(value);
    else bits[lane] = (u64)value;
  }

  [[gnu::noinline]] void copy(const Register& __restrict from, Lanes lanes) {
    for (u64 lane = 0; lane < kLanes; ++lane) bits[lane] = (u64)lanes >> lane & 1 ? from.bits[lane] : bits[lane];
  }
};

struct Span {
  u64 start, size;

  bool holds(u64 address, u64 bytes) const { return address - start < size && address - start + bytes <= size; }
};

// The share of its greatest allowed error that each approximate instruction makes, from -1 to 1.
struct Errors {
  double lg2, sin, cos, sqrt;
};

struct Warp {
  Register* registers;
  const Span* arrays;  // all the global memory that the kernel may touch
  int array_count;
  Span shared;
  Errors errors;

  Register& operand(const Instruction& instruction, int position) const {
    return registers[instruction.operands[position]];
  }

  // `array` is the one that the last access fell in, and is tried first.
  char* global_memory(u64 address, u64 bytes, Span& array) const {
    for (int index = 0; !array.holds(address, bytes); array = arrays[index++])
      if (index == array_count) throw Fault("an access outside an array");
    return aligned(address, bytes);
  }

  char* shared_memory(u64 offset, u64 bytes) const {
    if (!shared.holds(shared.start + (u32)offset, bytes)) throw Fault("an access past its shared memory");
    return aligned(shared.start + (u32)offset, bytes);
  }

  static char* aligned(u64 address, u64 bytes) {
    if (address % bytes) throw Fault("a misaligned access");
    return reinterpret_cast<char*>(address);
  }
};
