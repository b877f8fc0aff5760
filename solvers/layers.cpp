// Rayleigh waves and plane P waves in flat, elastic layers; boxtomo/crust/_layers.pyi gives the array shapes.
//
// Thomson and Haskell's method, on the potentials P and S and their slopes in k z, with z down. With a = 2 mu and
// b = a - rho c^2, the displacements are P + S' and P' + S, and the tractions b P + a S' and a P' + b S.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/complex.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <stdexcept>
#include <vector>

namespace nb = nanobind;

namespace {

template <class T, nb::ssize_t... Shape>
using Array = nb::ndarray<T, nb::shape<Shape...>, nb::c_contig, nb::device::cpu>;
using Complex = std::complex<double>;

constexpr double kTolerance = 1e-7, kLargestSeries = 9, kLargestTurn = 2, kFaded = 7;
constexpr int kMostIterations = 80;

struct Layer {
  double thickness, vp, vs, density;
  double stiffness() const { return 2 * density * vs * vs; }
};

// cosh(y) and sinh(y) / y, times `scale`, of y^2 = x. They have no branch point where a wave turns.
struct Growth {
  double even, odd, scale;
};

inline Growth growth(double x) {
  if (x > kLargestSeries) {
    const double y = std::sqrt(x), scale = std::exp(-y);
    return {(1 + scale * scale) / 2, (1 - scale * scale) / (2 * y), scale};
  }
  const double u = x / 16, v = u * u;
  const double even = 1 + u / 2 + v * (1. / 24 + u * (1. / 720) + v * (1. / 40320 + u * (1. / 3628800)));
  const double odd = 1 + u * (1. / 6) + v * (1. / 120 + u * (1. / 5040) + v * (1. / 362880 + u * (1. / 39916800)));
  const double doubled = 2 * even * even - 1;
  return {2 * doubled * doubled - 1, odd * even * doubled, 1};
}

struct Trial {
  double velocity, secular, squared_ratio;
  bool too_slow;  // for the fundamental mode; false above it, however many overtones lie between
};

class Rayleigh {
 public:
  Rayleigh(const Layer* layers, int count) : layers_(layers), terms_(count) {
    for (int i = 0; i < count; ++i) {
      const Layer& own = layers[i];
      terms_[i] = {1 / (own.vp * own.vp), 1 / (own.vs * own.vs), 0, 1};
      if (i) {
        terms_[i].jump = (layers[i - 1].stiffness() - own.stiffness()) / layers[i - 1].density;
        terms_[i].denser = own.density / layers[i - 1].density;
      }
    }
  }

  // NaN if the wave would leak into the half-space. `spread` is how far off the guess may be, as a share.
  Trial fundamental(double frequency, double guess, double spread) const {
    const double limit = layers_[terms_.size() - 1].vs * (1 - 1e-9);
    const Trial none{NAN, NAN, NAN, false};
    Trial low = trial(frequency, std::min(guess, limit)), high = low;
    for (; high.too_slow; spread *= 3) {
      if (high.velocity >= limit) return none;
      low = high, high = trial(frequency, std::min(low.velocity * (1 + spread), limit));
    }
    for (; !low.too_slow; spread *= 3) {
      if (!(spread < 1e3)) return none;
      high = low, low = trial(frequency, high.velocity / (1 + spread));
    }
    // Secants of the last two trials, within a bracket that only the fundamental mode can divide.
    Trial older = low, newer = high;
    for (int iteration = 0; iteration < kMostIterations; ++iteration) {
      double next =
          newer.velocity - newer.secular * (newer.velocity - older.velocity) / (newer.secular - older.secular);
      const bool secant = next >= low.velocity && next <= high.velocity && iteration % 8 != 7;
      if (!secant) next = (low.velocity + high.velocity) / 2;
      if (high.velocity - low.velocity < kTolerance * next) return newer;
      if (secant && std::abs(next - newer.velocity) < kTolerance * next) {
        if (newer.too_slow) return newer;
        next = newer.velocity * (1 - 0.9 * kTolerance);  // it may be an overtone
      }
      older = newer, newer = trial(frequency, next);
      (newer.too_slow ? low : high) = newer;
    }
    return none;
  }

 private:
  struct Terms {
    double p_slowness2, s_slowness2, jump, denser;
  };

  // Below this layer the wave has faded so far that it may stand for the half-space.
  int deepest_felt(double k, double c2) const {
    int deepest = int(terms_.size()) - 1;
    double faded = 0;
    for (int i = 0; i + 1 < int(terms_.size()); ++i) {
      const double decay2 = 1 - c2 * terms_[i].s_slowness2;
      if (decay2 <= 0) {
        faded = 0, deepest = int(terms_.size()) - 1;
      } else if (faded <= kFaded && (faded += k * layers_[i].thickness * std::sqrt(decay2)) > kFaded) {
        deepest = i;
      }
    }
    return deepest;
  }

  // Carries the 2 x 2 minors of the two decaying solutions upwards, which loses no digits. The wave is too slow
  // just if the displacements' minor never changes sign and the surface's stiffness is positive definite.
  Trial trial(double frequency, double c) const {
    const double k = frequency / c, c2 = c * c, slowness2 = 1 / c2;
    int i = deepest_felt(k, c2);
    const double p_decay = std::sqrt(1 - c2 * terms_[i].p_slowness2),
                 s_decay = std::sqrt(1 - c2 * terms_[i].s_slowness2);
    // Of P with S, P with S', P' with S, P' with S', and P with P', which is minus that of S with S'.
    double ps = 1, pt = -s_decay, qs = -p_decay, qt = p_decay * s_decay, pq = 0;
    bool too_slow = true;
    for (; i > 0; --i) {
      const double r = terms_[i].denser, g = terms_[i].jump * slowness2, m = g + r;
      const double top[2] = {m * pq - g * qt, m * ps + g * pq};
      const double bottom[2] = {(1 - m) * pq - (1 - g) * qt, (1 - m) * ps + (1 - g) * pq};
      pq = top[0] * (1 - g) + top[1] * (1 - m), ps = top[0] * g + top[1] * m;
      qt = -bottom[0] * (1 - g) - bottom[1] * (1 - m), pt *= r, qs *= r;

      const double p2 = 1 - c2 * terms_[i - 1].p_slowness2, s2 = 1 - c2 * terms_[i - 1].s_slowness2;
      double height = k * layers_[i - 1].thickness;
      int pieces = 1;
      if (-s2 * height * height > kLargestTurn) height /= pieces = 1 + int(height * std::sqrt(-s2 / kLargestTurn));
      const Growth p = growth(p2 * height * height), s = growth(s2 * height * height);
      const double p_odd = height * p.odd, s_odd = height * s.odd;
      for (int piece = 0; piece < pieces; ++piece) {
        const double p_s = p.even * ps - p_odd * qs, p_t = p.even * pt - p_odd * qt;
        const double q_s = p.even * qs - p2 * p_odd * ps, q_t = p.even * qt - p2 * p_odd * pt;
        ps = s.even * p_s - s_odd * p_t, pt = s.even * p_t - s2 * s_odd * p_s;
        qs = s.even * q_s - s_odd * q_t, qt = s.even * q_t - s2 * s_odd * q_s;
        pq *= p.scale * s.scale;
        too_slow &= 2 * pq + ps - qt > 0;
        if (const double size = std::abs(ps) + std::abs(qt); size > 1e100 || size < 1e-100)
          ps /= size, pt /= size, qs /= size, qt /= size, pq /= size;
      }
    }
    const double b = 1 - c2 * terms_[0].s_slowness2 / 2, secular = 2 * b * pq + b * b * ps - qt;
    const double size = std::abs(2 * pq + ps - qt) + std::abs(pt) + std::abs(qs);
    return {c, secular / size, qs / pt, too_slow && secular < 0 && pt < 0};
  }

  const Layer* layers_;
  std::vector<Terms> terms_;
};

using Columns = Array<const double, -1, -1, 4>;

const Layer* column_of(const Columns& columns, std::size_t number) {
  return reinterpret_cast<const Layer*>(columns.data()) + number * columns.shape(1);
}

void rayleigh(Columns columns, Array<const double, -1> frequencies, Array<double, -1, -1, 2> found) {
  if (found.shape(0) != columns.shape(0) || found.shape(1) != frequencies.size() || !columns.shape(1))
    throw std::invalid_argument("the arrays do not fit together");
  nb::gil_scoped_release release;
  for (std::size_t number = 0; number < columns.shape(0); ++number) {
    const Layer* layers = column_of(columns, number);
    const Rayleigh wave(layers, int(columns.shape(1)));
    double last = 0.85 * layers[columns.shape(1) - 1].vs, slope = 0;
    for (std::size_t f = 0; f < frequencies.size(); ++f) {
      const double step = f ? frequencies(f) - frequencies(f - 1) : 0;
      const Trial root =
          wave.fundamental(frequencies(f), last * std::exp(std::clamp(slope * step, -0.3, 0.3)), f > 1 ? 0.005 : 0.03);
      found(number, f, 0) = root.velocity, found(number, f, 1) = std::sqrt(std::abs(root.squared_ratio));
      if (std::isfinite(root.velocity)) slope = step ? std::log(root.velocity / last) / step : 0, last = root.velocity;
    }
  }
}

// Across a layer, a potential and its slope turn into each other.
struct Turn {
  Turn(double steepness, double delay, double spacing, double damping)
      : steepness(steepness), shrunk(std::exp(-damping * delay)), step(std::polar(1.0, spacing * delay)) {}

  void apply(Complex& value, Complex& slope) const {
    const double even = (1 / shrunk + shrunk) / 2, odd = (1 / shrunk - shrunk) / 2;
    const Complex cos(phase.real() * even, -phase.imag() * odd), sin(phase.imag() * even, phase.real() * odd);
    const Complex turned = cos * value + sin * (1 / steepness) * slope;
    slope = cos * slope - sin * steepness * value, value = turned;
  }

  double steepness, shrunk;
  Complex step, phase = 1;
};

struct Potentials {
  Complex p, q, s, t;  // P, P', S and S'
};

void plane_p_wave(Columns columns, double slowness, double spacing, double damping, Array<Complex, -1, 2, -1> found) {
  if (found.shape(0) != columns.shape(0) || !columns.shape(1))
    throw std::invalid_argument("the arrays do not fit together");
  nb::gil_scoped_release release;
  const std::size_t count = found.shape(2), last = columns.shape(1) - 1;
  const double c2 = 1 / (slowness * slowness);
  const auto steepness = [c2](double speed) { return std::sqrt(c2 / (speed * speed) - 1); };
  std::vector<Potentials> fields(2 * count);  // under a free surface that moves sideways, or vertically
  for (std::size_t number = 0; number < columns.shape(0); ++number) {
    const Layer* layers = column_of(columns, number);
    const double a = layers[0].stiffness() / (layers[0].density * c2);
    for (std::size_t f = 0; f < count; ++f) fields[2 * f] = {a, 0, 0, 1 - a}, fields[2 * f + 1] = {0, 1 - a, a, 0};
    double direct = 0;
    for (std::size_t i = 0; i < last; ++i) {
      const Layer &own = layers[i], &next = layers[i + 1];
      const double p_steep = steepness(own.vp), s_steep = steepness(own.vs), reach = slowness * own.thickness;
      const double g = (next.stiffness() - own.stiffness()) / (next.density * c2), m = g + own.density / next.density;
      Turn p(p_steep, p_steep * reach, spacing, damping), s(s_steep, s_steep * reach, spacing, damping);
      direct += p_steep * reach;
      for (std::size_t f = 0; f < count; ++f, p.phase *= p.step, s.phase *= s.step)
        for (std::size_t n = 2 * f; n < 2 * f + 2; ++n) {
          Potentials x = fields[n];
          p.apply(x.p, x.q), s.apply(x.s, x.t);
          fields[n] = {m * x.p + g * x.t, (1 - g) * x.q + (1 - m) * x.s, g * x.q + m * x.s,
                       (1 - m) * x.p + (1 - g) * x.t};
        }
    }
    const Complex i(0, 1), p_up = i / steepness(layers[last].vp), s_up = i / steepness(layers[last].vs);
    for (std::size_t f = 0; f < count; ++f) {
      const Potentials &x = fields[2 * f], &z = fields[2 * f + 1];
      const Complex x_s = x.s + s_up * x.t, z_s = z.s + s_up * z.t;
      const Complex incident = ((x.p + p_up * x.q) * z_s - (z.p + p_up * z.q) * x_s) / (2 * slowness * layers[last].vp);
      const Complex factor = std::polar(std::exp(damping * direct), -double(f) * spacing * direct) / incident;
      found(number, 0, f) = std::conj(-i * x_s * factor), found(number, 1, f) = std::conj(z_s * factor);
    }
  }
}

}  // namespace

NB_MODULE(_layers, module) {
  module.def("rayleigh", rayleigh);
  module.def("plane_p_wave", plane_p_wave);
}
