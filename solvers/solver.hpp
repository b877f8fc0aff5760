// Leapfrog time stepping of one batch of events on one mesh. Node numbers in this interface are the mesh's.
#pragma once

#include <vector>

#include "buffer.hpp"
#include "kernels.hpp"
#include "schedule.hpp"
#include "team.hpp"

namespace boxtomo {

constexpr int kRuleFields = 7;  // keep, gain and spring of NodeRule

struct Elements {
  const Point* points;
  const int32_t* nodes;
  int32_t count, node_count;
};

struct Relaxation {
  std::vector<float> decay, drive;
};

// The largest displacement and the largest change over the last step in one lane; infinite if not finite.
struct Peak {
  float displacement = 0, change = 0;
  int32_t node = 0;  // of the largest change
};

class Solver {
 public:
  // `forced[event]` lists the nodes at which that event pushes. `elements.points` must outlive the solver.
  Solver(Kernels kernels, Elements elements, const float* rules, const Relaxation& relaxation,
         const std::vector<std::vector<int32_t>>& forced, int taps, int threads);

  int events() const { return int(forced_counts_.size()); }
  int taps() const { return state_.taps; }
  std::size_t forced_count(int event) const { return forced_counts_[event]; }

  // Replaces one tap of the force with values[event][forced node][3], in N.
  void load_tap(int tap, const std::vector<const float*>& values);

  // One time step under the force sum(tap_weights[tap] * tap).
  void step(const float* tap_weights);

  // out[event][row][3] = sum of weights[row][i] * displacement at nodes[row][i].
  void sample(const int32_t* nodes, const float* weights, int32_t rows, int width, float* out);

  std::vector<Peak> peaks();

 private:
  int32_t number_forced_nodes(const std::vector<std::vector<int32_t>>& forced);

  Kernels kernels_;
  Elements elements_;
  Team team_;
  Schedule schedule_;
  int fields_, history_fields_;
  std::vector<NodeRule> rules_;
  std::vector<std::size_t> forced_counts_;
  std::vector<int32_t> source_rows_;  // [forced][event]: row in that event's values, or -1
  int32_t forced_count_;
  Buffer wave_, history_, internal_, forces_;
  State state_;
};

}  // namespace boxtomo
