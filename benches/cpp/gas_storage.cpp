// StOpt's dynamic programming by regression on the gas store. `cargo xtask bench` reads the JSON that it prints:
// for each number of paths and of meshes, and whether it regresses on the price or on its logarithm, the seconds and the share of the best value that the policy loses.

#include <chrono>
#include <iostream>

#include "StOpt/core/grids/OneDimData.h"
#include "StOpt/core/grids/OneDimRegularSpaceGrid.h"
#include "StOpt/core/grids/RegularSpaceGrid.h"
#include "StOpt/core/utils/constant.h"
#include "StOpt/dp/FinalStepDP.h"
#include "StOpt/dp/TransitionStepRegressionDP.h"
#include "StOpt/regression/LocalLinearRegression.h"
#include "tools/dp/OptimizeGasStorage.h"
#include "tools/simulators/MeanRevertingSimulator.h"

using namespace Eigen;
using namespace StOpt;
using Curve = OneDimData<OneDimRegularSpaceGrid, double>;
using Simulator = MeanRevertingSimulator<Curve>;
using Clock = std::chrono::steady_clock;

// Levels are counted in lots, of which 4 can go in at a date and 3 out.
constexpr int DATES = 100, LEVELS = 7, POINTS = 801;
constexpr double LOT = 15000, FEE = 0.35, REVERSION = 0.29, VOLATILITY = 0.94;

double variance(double dates) {
  return VOLATILITY * VOLATILITY * (1 - std::exp(-2 * REVERSION * dates / DATES)) / (2 * REVERSION);
}

double future(int date) { return 50 + 20 * std::sin(0.52 * M_PI * date); }

// Exact values on a fine grid of the price's factor.
struct Judge {
  ArrayXd factors = ArrayXd::LinSpaced(POINTS, -5, 5);
  MatrixXd moves{POINTS, POINTS};

  Judge() {
    for (int from = 0; from < POINTS; ++from) {
      ArrayXd weights = (-(factors - std::exp(-REVERSION / DATES) * factors(from)).square() / (2 * variance(1))).exp();
      moves.row(from) = weights / weights.sum();
    }
  }

  // One date back, for a policy that goes by the `believed` values of what follows.
  MatrixXd step(int date, const MatrixXd &later, const MatrixXd &believed) const {
    MatrixXd values(POINTS, LEVELS);
    for (int point = 0; point < POINTS; ++point) {
      double price = future(date) * std::exp(factors(point) - variance(date) / 2);
      for (int from = 0; from < LEVELS; ++from) {
        double best = -INFINITY;
        for (int to = std::max(from - 3, 0); to <= std::min(from + 4, LEVELS - 1); ++to) {
          double reward = -LOT * (price * (to - from) + FEE * std::abs(to - from));
          if (reward + believed(point, to) > best) {
            best = reward + believed(point, to);
            values(point, from) = reward + later(point, to);
          }
        }
      }
    }
    return moves * values;
  }
};

// The store of StOpt's example only moves at full speed, which loses 1% here. This one may move by any number of lots.
struct Store : OptimizeGasStorage<Simulator> {
  std::shared_ptr<Simulator> simulator;

  explicit Store(std::shared_ptr<Simulator> own) : OptimizeGasStorage(4 * LOT, 3 * LOT, FEE, FEE), simulator(own) { setSimulator(own); }

  std::pair<ArrayXXd, ArrayXXd> stepOptimize(const std::shared_ptr<SpaceGrid> &grid, const ArrayXd &stock, const std::vector<ContinuationValue> &expected,
                                             const std::vector<std::shared_ptr<ArrayXXd>> &cash) const override {
    ArrayXd prices = simulator->fromParticlesToSpot(simulator->getParticles()).array();
    ArrayXd best = ArrayXd::Constant(prices.size(), -infty), earned = best, moves = best;
    int from = std::lround(stock(0) / LOT);
    for (int to = std::max(from - 3, 0); to <= std::min(from + 4, LEVELS - 1); ++to) {
      ArrayXd reward = -LOT * (prices * (to - from) + FEE * std::abs(to - from));
      ArrayXd worth = reward + expected[0].getAllSimulations(*grid->createInterpolator(ArrayXd::Constant(1, to * LOT)));
      earned = (worth > best).select(reward + cash[0]->col(to), earned);
      moves = (worth > best).select(LOT * (to - from), moves);
      best = best.max(worth);
    }
    return {earned, moves};
  }
};

// The seconds that StOpt takes, and the value of its policy.
std::pair<double, double> solve(int paths, int meshes, bool on_price, const Judge &judge) {
  auto started = Clock::now();
  auto futures = std::make_shared<std::vector<double>>();
  for (int date = 0; date <= DATES + 1; ++date) futures->push_back(future(date));
  auto curve = std::make_shared<Curve>(std::make_shared<OneDimRegularSpaceGrid>(0., 1. / DATES, DATES + 1), futures);
  auto simulator = std::make_shared<Simulator>(curve, VectorXd::Constant(1, VOLATILITY), VectorXd::Constant(1, REVERSION), 0.,
                                               (DATES + 1.) / DATES, DATES + 1, paths, false);
  auto store = std::make_shared<Store>(simulator);
  auto grid = std::make_shared<RegularSpaceGrid>(ArrayXd::Zero(1), ArrayXd::Constant(1, LOT), ArrayXi::Constant(1, LEVELS - 1));
  auto regression = std::make_shared<LocalLinearRegression>(ArrayXi::Constant(1, meshes));
  auto nothing = [](const int &, const ArrayXd &, const ArrayXd &) { return 0.; };
  auto values = FinalStepDP(grid, 1)(nothing, simulator->getParticles().array());
  MatrixXd earned = MatrixXd::Zero(POINTS, LEVELS), believed = earned;
  ArrayXd inputs = on_price ? ArrayXd(judge.factors.exp()) : judge.factors;
  std::chrono::duration<double> seconds{0};
  for (int date = DATES; date > 0; --date) {
    ArrayXXd factors = simulator->stepBackwardAndGetParticles();
    regression->updateSimulations(false, on_price ? ArrayXXd(factors.exp()) : factors);
    auto earlier = TransitionStepRegressionDP(grid, grid, store).oneStep(values, regression).first;
    seconds += Clock::now() - started;
    for (int level = 0; level < LEVELS; ++level) {
      ArrayXd coefficients = regression->getCoordBasisFunction(values[0]->col(level));
      for (int point = 0; point < POINTS; ++point)
        believed(point, level) = regression->getValue(inputs.segment(point, 1), coefficients);
    }
    earned = judge.step(date, earned, believed);
    values = earlier;
    started = Clock::now();
  }
  return {seconds.count(), earned(POINTS / 2, LEVELS - 1)};
}

int main() {
  Judge judge;
  MatrixXd best = MatrixXd::Zero(POINTS, LEVELS);
  for (int date = DATES; date > 0; --date) best = judge.step(date, best, best);
  const char *separator = "[";
  for (auto [paths, meshes] : {std::pair{1000, 2}, {1000, 8}, {4000, 2}, {4000, 32}, {16000, 2}, {16000, 32}, {64000, 32}, {64000, 128}}) {
    for (bool on_price : {false, true}) {
      if (on_price && paths > 16000) continue;
      auto [seconds, value] = solve(paths, meshes, on_price, judge);
      std::cout << separator << "[" << paths << "," << meshes << "," << std::boolalpha << on_price << "," << seconds << ","
                << 1 - value / best(POINTS / 2, LEVELS - 1) << "]";
      separator = ",";
    }
  }
  std::cout << "]\n";
}
