// Runs a launch, one block at a time. A warp goes as far as it can before the next one starts, so a missing
// barrier of the block gives a wrong answer every time. With `apart`, so does each thread of a warp, last first,
// and then a missing barrier of the warp does too. Shared and local memory start as NaN.
#include <cxxabi.h>

#include <algorithm>
#include <memory>

#include "instructions.h"

// The first registers of every kernel: `SPECIAL_REGISTERS` in parsing.py.
enum Special { kThread, kLane, kBlockSize, kBlock, kGridSize, kLocalMemory, kSpecials };

// `_Launch` in running.py.
struct Launch {
  const Instruction* code;
  const u64* constants;  // the values of the registers that follow the special ones
  const Span* arrays;
  u32* executed;  // (warps of the grid, instructions) how often each was issued, or null
  s64 instruction_count, constant_count, register_count, array_count;
  s64 blocks, threads, shared_bytes, local_bytes, apart;
  Errors errors;
};

// Where each thread of a warp is. Threads at the same instruction run together.
class WarpThreads {
 public:
  Warp warp;

  void start(const Launch& launch, u32* executed) {
    launch_ = &launch;
    executed_ = executed;
    std::fill_n(positions_, kLanes, 0);
    runnable_ = kWholeWarp;
    at_warp_barrier_ = at_block_barrier_ = 0;
  }

  // Until every thread has ended, or waits for the block.
  void run() {
    for (;;) {
      while (runnable_) run_next_threads();
      if (!at_warp_barrier_) return;
      if (at_warp_barrier_ != kWholeWarp || !together()) throw Fault("only part of a warp reached a shuffle");
      opcodes[waiting_at().opcode].act(warp, waiting_at(), kWholeWarp);
      runnable_ = std::exchange(at_warp_barrier_, 0);
    }
  }

  bool has_ended() const { return !at_block_barrier_; }
  bool waits_with(const WarpThreads& other) const {
    return at_block_barrier_ == kWholeWarp && together() && positions_[0] == other.positions_[0];
  }
  const Instruction& waiting_at() const { return launch_->code[positions_[0] - 1]; }
  void pass_block_barrier() { runnable_ = std::exchange(at_block_barrier_, 0); }

 private:
  bool together() const { return std::count(positions_, positions_ + kLanes, positions_[0]) == kLanes; }

  void move(Lanes lanes, s64 position) { FOR_LANES(lane, lanes) positions_[lane] = position; }

  // Those that are furthest behind go first, and so threads that a branch has parted meet again.
  void run_next_threads() {
    const s64 end = launch_->instruction_count;
    if (launch_->apart) {
      const int lane = kLanes - 1 - std::countl_zero(runnable_);
      return run_threads(1u << lane, positions_[lane], end);
    }
    s64 first = end, second = end;
    Lanes lanes = 0;
    FOR_LANES(lane, runnable_) first = std::min(first, positions_[lane]);
    FOR_LANES(lane, runnable_) {
      if (positions_[lane] == first) lanes |= 1u << lane;
      else second = std::min(second, positions_[lane]);
    }
    run_threads(lanes, first, second);
  }

  Lanes guarded(const Instruction& instruction, Lanes lanes) const {
    if (instruction.guard < 0) return lanes;
    const Register& guard = warp.registers[instruction.guard];
    Lanes held = 0;
    for (int lane = 0; lane < kLanes; ++lane) held |= Lanes(guard.get<bool>(lane)) << lane;
    return lanes & (instruction.guard_is_negated ? ~held : held);
  }

  // Until they part, wait or end, or get as far as `others`.
  void run_threads(Lanes lanes, s64 position, s64 others) {
    if (position >= launch_->instruction_count) throw Fault("a thread ran past the end of its kernel");
    while (position < others) {
      if (executed_) ++executed_[position];
      const Instruction& instruction = launch_->code[position++];
      const Opcode& opcode = opcodes[instruction.opcode];
      const Lanes acting = guarded(instruction, lanes);
      if (!acting) continue;
      if (opcode.flow == Flow::kNext || (opcode.flow == Flow::kWarpBarrier && acting == kWholeWarp)) {
        opcode.act(warp, instruction, acting);
        continue;
      }
      if (opcode.flow == Flow::kBranch && acting == lanes) {
        position = instruction.operands[0];
        continue;
      }
      move(lanes, position);
      if (opcode.flow == Flow::kBranch) return move(acting, instruction.operands[0]);
      runnable_ &= ~acting;
      if (opcode.flow == Flow::kWarpBarrier) at_warp_barrier_ |= acting;
      if (opcode.flow == Flow::kBlockBarrier) at_block_barrier_ |= acting;
      return;
    }
    move(lanes, position);
  }

  const Launch* launch_;
  u32* executed_;
  s64 positions_[kLanes];
  Lanes runnable_, at_warp_barrier_, at_block_barrier_;
};

// bar.red.or.pred gives every thread the "or" of all their third operands.
static void count_votes(std::vector<WarpThreads>& warps) {
  const Instruction& instruction = warps[0].waiting_at();
  if (opcodes[instruction.opcode].name != "bar.red.or.pred") return;
  bool any = false;
  for (WarpThreads& threads : warps)
    for (int lane = 0; lane < kLanes; ++lane) any |= threads.warp.operand(instruction, 2).get<bool>(lane);
  for (WarpThreads& threads : warps)
    for (int lane = 0; lane < kLanes; ++lane) threads.warp.operand(instruction, 0).set(lane, any);
}

static void run_block(std::vector<WarpThreads>& warps, bool backwards) {
  for (;;) {
    for (size_t index = 0; index < warps.size(); ++index) warps[backwards ? warps.size() - 1 - index : index].run();
    if (std::ranges::all_of(warps, &WarpThreads::has_ended)) return;
    for (WarpThreads& threads : warps)
      if (!threads.waits_with(warps[0])) throw Fault("only part of a block reached a barrier");
    count_votes(warps);
    for (WarpThreads& threads : warps) threads.pass_block_barrier();
  }
}

static void run_grid(const Launch& launch) {
  const s64 warp_count = launch.threads / kLanes;
  static thread_local std::vector<Register> registers;
  registers.resize(std::max<size_t>(registers.size(), warp_count * launch.register_count));
  std::vector<char> shared(launch.shared_bytes), local(launch.threads * launch.local_bytes);
  std::vector<Span> arrays(launch.arrays, launch.arrays + launch.array_count);
  arrays.push_back({(u64)local.data(), local.size()});

  std::vector<WarpThreads> warps(warp_count);
  for (s64 index = 0; index < warp_count; ++index) {
    Register* const own = &registers[index * launch.register_count];
    warps[index].warp = {own, arrays.data(), (int)arrays.size(), {(u64)shared.data(), shared.size()}, launch.errors};
    for (int lane = 0; lane < kLanes; ++lane) {
      const s64 thread = index * kLanes + lane;
      own[kThread].set(lane, thread);
      own[kLane].set(lane, lane);
      own[kBlockSize].set(lane, launch.threads);
      own[kGridSize].set(lane, launch.blocks);
      own[kLocalMemory].set(lane, (u64)local.data() + thread * launch.local_bytes);
    }
    for (s64 constant = 0; constant < launch.constant_count; ++constant)
      std::fill_n(own[kSpecials + constant].bits, kLanes, launch.constants[constant]);
  }

  for (s64 turn = 0; turn < launch.blocks; ++turn) {
    const s64 block = launch.apart ? launch.blocks - 1 - turn : turn;
    std::ranges::fill(shared, -1);
    std::ranges::fill(local, -1);
    for (s64 index = 0; index < warp_count; ++index) {
      std::fill_n(warps[index].warp.registers[kBlock].bits, kLanes, block);
      const s64 counts = (block * warp_count + index) * launch.instruction_count;
      warps[index].start(launch, launch.executed ? launch.executed + counts : nullptr);
    }
    run_block(warps, launch.apart);
  }
}

#define EXPORTED extern "C" [[gnu::visibility("default")]]

static thread_local std::string answer;

// A line for each opcode, in their order: its name and how many operands it has.
EXPORTED const char* known_opcodes() {
  if (opcodes.empty()) define_opcodes();
  answer.clear();
  for (const Opcode& opcode : opcodes) answer += opcode.name + " " + std::to_string(opcode.operand_count) + "\n";
  return answer.c_str();
}

// A kernel's C++ declaration. PTX itself does not say what a pointer points to.
EXPORTED const char* declaration(const char* symbol) {
  const std::unique_ptr<char, decltype(&free)> text(abi::__cxa_demangle(symbol, nullptr, nullptr, nullptr), free);
  answer = text ? text.get() : "";
  return answer.c_str();
}

// Returns what went wrong, or null.
EXPORTED const char* run(const Launch* launch) {
  try {
    run_grid(*launch);
    return nullptr;
  } catch (const Fault& fault) {
    answer = fault.what();
    return answer.c_str();
  }
}
