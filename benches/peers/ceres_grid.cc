// Estimates a grid's state from its pooled meters (area, bus, far, c, d, g, b, sigma, reading) with
// Ceres, on two threads. Usage: ceres_grid TABLE STATE. It prints the seconds of the solve, and
// those of the standard errors. Reading and writing are in neither.
#include <ceres/ceres.h>

#include <array>
#include <chrono>
#include <cstdio>
#include <vector>

struct Meter {
  size_t bus, far;
  double c, d, g, b, sigma, reading;

  // Each bus has its voltage and its angle.
  template <typename T>
  bool operator()(const T* own, const T* other, T* residual) const {
    const T angle = own[1] - other[1];
    const T across = own[0] * other[0] * (g * cos(angle) + b * sin(angle));
    residual[0] = (c * own[0] + d * own[0] * own[0] + across - reading) / sigma;
    return true;
  }

  template <typename T>
  bool operator()(const T* own, T* residual) const {
    return (*this)(own, own, residual);
  }
};

double seconds_since(std::chrono::steady_clock::time_point start) {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

int main(int count, char** arguments) {
  FILE* table = count == 3 ? fopen(arguments[1], "r") : nullptr;
  if (!table || fscanf(table, "%*s") != 0) return 2;
  std::vector<Meter> meters;
  size_t buses = 0;
  for (Meter m; fscanf(table, "%*d,%zu,%zu,%lf,%lf,%lf,%lf,%lf,%lf", &m.bus, &m.far, &m.c, &m.d, &m.g, &m.b, &m.sigma,
                       &m.reading) == 8;) {
    meters.push_back(m);
    buses = std::max({buses, m.bus + 1, m.far + 1});
  }

  auto start = std::chrono::steady_clock::now();
  std::vector<std::array<double, 2>> state(buses, {1.0, 0.0});
  ceres::Problem problem;
  for (const Meter& meter : meters) {
    double *own = state[meter.bus].data(), *other = state[meter.far].data();
    if (own == other) {
      problem.AddResidualBlock(new ceres::AutoDiffCostFunction<Meter, 1, 2>(new Meter(meter)), nullptr, own);
    } else {
      problem.AddResidualBlock(new ceres::AutoDiffCostFunction<Meter, 1, 2, 2>(new Meter(meter)), nullptr, own, other);
    }
  }
  problem.SetManifold(state[0].data(), new ceres::SubsetManifold(2, {1}));
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  options.logging_type = ceres::SILENT;
  options.num_threads = 2;
  // Full Gauss-Newton steps from the first, which is the fastest here, and as many as match the pooled state.
  options.initial_trust_region_radius = options.max_trust_region_radius;
  options.function_tolerance = 1e-12;
  options.parameter_tolerance = 1e-10;
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);
  printf("%f\n", seconds_since(start));

  start = std::chrono::steady_clock::now();
  std::vector<std::pair<const double*, const double*>> blocks;
  for (const auto& bus : state) blocks.emplace_back(bus.data(), bus.data());
  ceres::Covariance::Options of_errors;
  of_errors.num_threads = 2;
  ceres::Covariance covariance(of_errors);
  if (!covariance.Compute(blocks, &problem)) return 1;
  printf("%f\n", seconds_since(start));

  const double variance = 2 * summary.final_cost / (meters.size() - (2 * buses - 1));
  FILE* out = fopen(arguments[2], "w");
  for (const auto& bus : state) {
    double block[4];
    covariance.GetCovarianceBlock(bus.data(), bus.data(), block);
    fprintf(out, "%.12g %.12g %.9g %.9g\n", bus[0], bus[1], sqrt(variance * block[0]), sqrt(variance * block[3]));
  }
  return fclose(out);
}
