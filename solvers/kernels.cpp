// The time step, compiled once per instruction set into the namespace BOXTOMO_ISA.
#include "kernels.hpp"

#include "element.hpp"

namespace boxtomo::BOXTOMO_ISA {
namespace {

typedef float Lanes4 __attribute__((vector_size(16)));
typedef float Lanes8 __attribute__((vector_size(32)));
typedef float Lanes16 __attribute__((vector_size(64)));

// The memory field is the sum of one low-passed displacement per relaxation mechanism. Keeping it on nodes
// takes a third of the storage of the usual five stresses at every point of every element.
template <int Mechanisms, class V>
BOXTOMO_INLINE void step_node(const State& state, int32_t node, V (&internal)[3]) {
  constexpr int kFields = Mechanisms ? 6 : 3, kHistory = Mechanisms ? 3 * Mechanisms : 3;
  const NodeRule& rule = state.rules[node];
  V* wave = reinterpret_cast<V*>(state.wave) + std::size_t(node) * kFields;
  V* history = reinterpret_cast<V*>(state.history) + std::size_t(node) * kHistory;

  if (rule.forced >= 0) {
    const V* force = reinterpret_cast<const V*>(state.forces) + std::size_t(rule.forced) * 3;
    for (int tap = 0; tap < state.taps; ++tap, force += state.forced_count * 3) {
      prefetch(force + 3 * 16, 3 * sizeof(V));
#pragma GCC unroll 3
      for (int c = 0; c < 3; ++c) internal[c] -= state.tap_weights[tap] * force[c];
    }
  }
#pragma GCC unroll 3
  for (int c = 0; c < 3; ++c) {
    const V before = wave[c];
    const V change = rule.keep[c] * history[c] - rule.gain[c] * (internal[c] + rule.spring * before);
    const V after = before + change;
    history[c] = change;
    wave[c] = after;
    if constexpr (Mechanisms > 0) {
      const V both = before + after;
      V first = wave[3 + c], others = {};
#pragma GCC unroll 3
      for (int m = 1; m < Mechanisms; ++m) {
        V& part = history[3 * m + c];
        first -= part;
        part = state.decay[m] * part + state.drive[m] * both;
        others += part;
      }
      wave[3 + c] = others + state.decay[0] * first + state.drive[0] * both;
    }
  }
}

template <class V>
BOXTOMO_INLINE void drain_slot(const State& state, int32_t slot, V (&sum)[3]) {
  V* internal = reinterpret_cast<V*>(state.internal) + std::size_t(slot) * 3;
#pragma GCC unroll 3
  for (int c = 0; c < 3; ++c) {
    sum[c] += internal[c];
    internal[c] = V{};
  }
}

template <int Mechanisms, class V>
void sweep_with(const State& shared_state, int32_t begin, int32_t end) {
  const State state = shared_state;  // a local copy cannot alias the fields, so it stays in registers
  constexpr int kHistory = Mechanisms ? 3 * Mechanisms : 3;
  constexpr std::size_t kHistoryPerPoint = (kHistory * sizeof(V) / 2 + kCacheLine - 1) / kCacheLine * kCacheLine;
  const V* wave = reinterpret_cast<const V*>(state.wave);
  for (int32_t element = begin; element < end; ++element) {
    const std::size_t here = std::size_t(element) * kPoints, next = element + 1 < end ? here + kPoints : here;
    const int32_t first = state.finished[element], last = state.finished[element + 1];
    const char* history = reinterpret_cast<const char*>(state.history) + std::size_t(first) * kHistory * sizeof(V);
    add_element_force<(Mechanisms > 0)>(
        state.points + here, state.nodes + here, state.slots + here, wave, reinterpret_cast<V*>(state.internal),
        {state.points + next, state.nodes + next, state.rules + first, history, kHistoryPerPoint});
    for (int32_t node = first; node < last; ++node) {
      V internal[3] = {};
      drain_slot(state, state.rules[node].slot, internal);
      step_node<Mechanisms>(state, node, internal);
    }
  }
}

template <int Mechanisms, class V>
void step_shared_with(const State& state, int32_t begin, int32_t end) {
  for (int32_t i = begin; i < end; ++i) {
    V internal[3] = {};
    for (int32_t j = state.shared_begin[i]; j < state.shared_begin[i + 1]; ++j)
      drain_slot(state, state.shared_slots[j], internal);
    step_node<Mechanisms>(state, state.first_shared + i, internal);
  }
}

using RangeKernel = void (*)(const State&, int32_t, int32_t);

template <class V>
void sweep(const State& state, int32_t begin, int32_t end) {
  constexpr RangeKernel kByMechanisms[kMaxMechanisms + 1] = {sweep_with<0, V>, sweep_with<1, V>, sweep_with<2, V>,
                                                             sweep_with<3, V>, sweep_with<4, V>};
  kByMechanisms[state.mechanisms](state, begin, end);
}

template <class V>
void step_shared(const State& state, int32_t begin, int32_t end) {
  constexpr RangeKernel kByMechanisms[kMaxMechanisms + 1] = {step_shared_with<0, V>, step_shared_with<1, V>,
                                                             step_shared_with<2, V>, step_shared_with<3, V>,
                                                             step_shared_with<4, V>};
  kByMechanisms[state.mechanisms](state, begin, end);
}

template <class V>
void add_stiffness(const Point* points, const int32_t* nodes, int32_t count, const float* wave, float* force) {
  static constexpr NodeRule kNoRules[kPoints] = {};
  for (std::size_t at = 0; at < std::size_t(count) * kPoints; at += kPoints)
    add_element_force<true>(points + at, nodes + at, nodes + at, reinterpret_cast<const V*>(wave),
                            reinterpret_cast<V*>(force), {points + at, nodes + at, kNoRules, nullptr, 0});
}

template <class V>
Kernels table() {
  return {int(sizeof(V) / sizeof(float)), sweep<V>, step_shared<V>, add_stiffness<V>};
}

}  // namespace

Kernels kernels([[maybe_unused]] int lanes) {
#if BOXTOMO_MAX_LANES >= 16
  if (lanes > 8) return table<Lanes16>();
#endif
#if BOXTOMO_MAX_LANES >= 8
  if (lanes > 4) return table<Lanes8>();
#endif
  return table<Lanes4>();
}

}  // namespace boxtomo::BOXTOMO_ISA
