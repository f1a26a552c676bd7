// Solves each fix of a pooled table (node, fix, x, y, range) by itself with Ceres, on one core.
// Usage: ceres_fixes TABLE POSITIONS. It prints the seconds of the solves alone.
#include <ceres/ceres.h>

#include <array>
#include <chrono>
#include <cstdio>
#include <vector>

struct Reading {
  double x, y, range;

  template <typename T>
  bool operator()(const T* position, T* residual) const {
    residual[0] = ceres::hypot(position[0] - x, position[1] - y) - range;
    return true;
  }
};

int main(int count, char** arguments) {
  FILE* table = count == 3 ? fopen(arguments[1], "r") : nullptr;
  if (!table || fscanf(table, "%*s") != 0) return 2;
  std::vector<std::vector<Reading>> fixes;
  Reading reading;
  for (size_t fix; fscanf(table, "%*d,%zu,%lf,%lf,%lf", &fix, &reading.x, &reading.y, &reading.range) == 4;) {
    fixes.resize(std::max(fixes.size(), fix + 1));
    fixes[fix].push_back(reading);
  }

  ceres::Solver::Options options;
  options.linear_solver_type = ceres::DENSE_QR;
  options.logging_type = ceres::SILENT;
  std::vector<std::array<double, 2>> positions(fixes.size());
  const auto start = std::chrono::steady_clock::now();
  for (size_t fix = 0; fix < fixes.size(); fix++) {
    ceres::Problem problem;
    double* position = positions[fix].data();
    // Each fix starts amid its anchors.
    for (const Reading& reading : fixes[fix]) {
      position[0] += reading.x / fixes[fix].size();
      position[1] += reading.y / fixes[fix].size();
      problem.AddResidualBlock(new ceres::AutoDiffCostFunction<Reading, 1, 2>(new Reading(reading)), nullptr, position);
    }
    ceres::Solver::Summary summary;
    ceres::Solve(options, &problem, &summary);
  }
  printf("%f\n", std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());

  FILE* out = fopen(arguments[2], "w");
  for (const auto& position : positions) fprintf(out, "%.9f %.9f\n", position[0], position[1]);
  return fclose(out);
}
