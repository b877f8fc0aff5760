#include "solver.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

namespace boxtomo {
namespace {

std::vector<NodeRule> renumber_rules(const float* rules, const Schedule& schedule) {
  std::vector<NodeRule> out(schedule.renumbered.size());
  for (std::size_t node = 0; node < out.size(); ++node) {
    const float* r = rules + node * kRuleFields;
    const int32_t number = schedule.renumbered[node];
    out[number] = {{r[0], r[1], r[2]}, {r[3], r[4], r[5]}, r[6], -1, schedule.node_slot[number]};
  }
  return out;
}

float magnitude(float value) { return std::isnan(value) ? std::numeric_limits<float>::infinity() : std::fabs(value); }

}  // namespace

Solver::Solver(Kernels kernels, Elements elements, const float* rules, const Relaxation& relaxation,
               const std::vector<std::vector<int32_t>>& forced, int taps, int threads)
    : kernels_(kernels),
      elements_(elements),
      team_(std::min(threads, elements.count)),
      schedule_(elements.nodes, elements.count, elements.node_count, team_.size()),
      fields_(relaxation.decay.empty() ? 3 : 6),
      history_fields_(3 * std::max(1, int(relaxation.decay.size()))),
      rules_(renumber_rules(rules, schedule_)),
      forced_count_(number_forced_nodes(forced)),
      wave_(std::size_t(elements.node_count) * fields_ * kernels.lanes),
      history_(std::size_t(elements.node_count) * history_fields_ * kernels.lanes),
      internal_(std::size_t(schedule_.slot_count) * 3 * kernels.lanes),
      forces_(std::size_t(forced_count_) * taps * 3 * kernels.lanes),
      state_{} {
  if (events() > kernels.lanes) throw std::invalid_argument("more events than lanes");
  if (taps < 1 || taps > kMaxTaps) throw std::invalid_argument("unsupported spline degree");
  if (relaxation.decay.size() > kMaxMechanisms || relaxation.decay.size() != relaxation.drive.size())
    throw std::invalid_argument("unsupported relaxation mechanisms");
  state_.points = elements.points;
  state_.nodes = schedule_.nodes.data();
  state_.slots = schedule_.slots.data();
  state_.finished = schedule_.finished.data();
  state_.rules = rules_.data();
  state_.shared_begin = schedule_.shared_begin.data();
  state_.shared_slots = schedule_.shared_slots.data();
  state_.first_shared = schedule_.first_shared;
  state_.wave = wave_.data();
  state_.history = history_.data();
  state_.internal = internal_.data();
  state_.mechanisms = int(relaxation.decay.size());
  std::copy(relaxation.decay.begin(), relaxation.decay.end(), state_.decay);
  std::copy(relaxation.drive.begin(), relaxation.drive.end(), state_.drive);
  state_.forces = forces_.data();
  state_.forced_count = forced_count_;
  state_.taps = taps;
}

// In stepping order, so that the sweep reads the force buffer from end to end.
int32_t Solver::number_forced_nodes(const std::vector<std::vector<int32_t>>& forced) {
  for (const std::vector<int32_t>& nodes : forced) {
    forced_counts_.push_back(nodes.size());
    for (int32_t node : nodes) rules_[schedule_.renumbered.at(node)].forced = 0;
  }
  int32_t count = 0;
  for (NodeRule& rule : rules_)
    if (rule.forced == 0) rule.forced = count++;
  source_rows_.assign(std::size_t(count) * forced.size(), -1);
  for (std::size_t event = 0; event < forced.size(); ++event) {
    for (std::size_t row = 0; row < forced[event].size(); ++row) {
      int32_t& entry = source_rows_[rules_[schedule_.renumbered[forced[event][row]]].forced * forced.size() + event];
      if (entry >= 0) throw std::invalid_argument("an event lists a forced node twice");
      entry = int32_t(row);
    }
  }
  return count;
}

void Solver::load_tap(int tap, const std::vector<const float*>& values) {
  const std::size_t lanes = kernels_.lanes, count = events();
  float* buffer = forces_.data() + std::size_t(tap) * forced_count_ * 3 * lanes;
  team_.split(forced_count_, [&](int32_t begin, int32_t end) {
    for (std::size_t forced = begin; forced < std::size_t(end); ++forced) {
      for (std::size_t event = 0; event < count; ++event) {
        const int32_t row = source_rows_[forced * count + event];
        if (row < 0) continue;
        for (int c = 0; c < 3; ++c) buffer[(forced * 3 + c) * lanes + event] = values[event][std::size_t(row) * 3 + c];
      }
    }
  });
}

void Solver::step(const float* tap_weights) {
  std::copy_n(tap_weights, state_.taps, state_.tap_weights);
  team_.split(elements_.count, [&](int32_t begin, int32_t end) { kernels_.sweep(state_, begin, end); });
  team_.split(elements_.node_count - schedule_.first_shared,
              [&](int32_t begin, int32_t end) { kernels_.step_shared(state_, begin, end); });
}

void Solver::sample(const int32_t* nodes, const float* weights, int32_t rows, int width, float* out) {
  if (std::any_of(nodes, nodes + std::size_t(rows) * width,
                  [&](int32_t node) { return node < 0 || node >= elements_.node_count; }))
    throw std::out_of_range("no such node");
  const int lanes = kernels_.lanes;
  team_.split(rows, [&](int32_t begin, int32_t end) {
    for (std::size_t row = begin; row < std::size_t(end); ++row) {
      float sum[3 * kMaxLanes] = {};
      for (std::size_t at = row * width; at < (row + 1) * width; ++at) {
        if (weights[at] == 0.0f) continue;
        const float* wave = wave_.data() + std::size_t(schedule_.renumbered[nodes[at]]) * fields_ * lanes;
        for (int i = 0; i < 3 * lanes; ++i) sum[i] += weights[at] * wave[i];
      }
      for (int event = 0; event < events(); ++event)
        for (int c = 0; c < 3; ++c) out[(std::size_t(event) * rows + row) * 3 + c] = sum[c * lanes + event];
    }
  });
}

std::vector<Peak> Solver::peaks() {
  // Growth spreads over an element within a few steps, so a sample of the nodes sees it.
  constexpr int32_t kStride = 7;
  const int lanes = kernels_.lanes;
  std::vector<std::vector<Peak>> found(team_.size(), std::vector<Peak>(events()));
  team_.run([&](int member) {
    const int32_t end = share_begin(elements_.node_count, member + 1, team_.size());
    for (int32_t node = share_begin(elements_.node_count, member, team_.size()); node < end; node += kStride) {
      const std::size_t number = schedule_.renumbered[node];
      const float* wave = wave_.data() + number * fields_ * lanes;
      const float* change = history_.data() + number * history_fields_ * lanes;
      for (int c = 0; c < 3; ++c) {
        for (int event = 0; event < events(); ++event) {
          Peak& peak = found[member][event];
          peak.displacement = std::max(peak.displacement, magnitude(wave[c * lanes + event]));
          const float size = magnitude(change[c * lanes + event]);
          if (size > peak.change) peak = {peak.displacement, size, node};
        }
      }
    }
  });
  std::vector<Peak> all(events());
  for (const std::vector<Peak>& part : found) {
    for (int event = 0; event < events(); ++event) {
      const float displacement = std::max(all[event].displacement, part[event].displacement);
      if (part[event].change > all[event].change) all[event] = part[event];
      all[event].displacement = displacement;
    }
  }
  return all;
}

}  // namespace boxtomo
