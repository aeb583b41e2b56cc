//! The kernels, the engine and the scalar baseline.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use mcco_benches::{baseline, basket_plan, basket_put, draw_prices, sine_closures, sine_plan};
use mcco_estimate::{Problem, Settings, estimate_with};
use mcco_oracle::Noise;
use rand::{Rng, SeedableRng};

fn kernels(criterion: &mut Criterion) {
    const LEN: usize = 1024;
    let mut group = criterion.benchmark_group("kernels");
    group.throughput(Throughput::Elements(LEN as u64));
    let mut noise = Noise::new(0, 0);
    let (mut arguments, mut values, mut words) = ([0.0; LEN], [0.0; LEN], [0; LEN]);
    noise.uniforms(&mut arguments);
    let maps =
        [("exp", mcco_simd::exp as fn(&mut [f64])), ("ln", mcco_simd::ln), ("sin", mcco_simd::sin)];
    for (name, kernel) in maps {
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                values = arguments;
                kernel(black_box(&mut values));
            });
        });
    }
    group.bench_function("std exp", |bencher| bencher.iter(|| black_box(arguments).map(f64::exp)));
    group.bench_function("normals", |bencher| {
        bencher.iter(|| noise.normals(black_box(&mut values)))
    });
    group.bench_function("words", |bencher| bencher.iter(|| noise.words(black_box(&mut words))));
    let mut reference = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    group.bench_function("rand_chacha words", |bencher| {
        bencher.iter(|| reference.fill_bytes(black_box(&mut [0; 8 * LEN])))
    });
}

fn engine(criterion: &mut Criterion) {
    const TREES: u64 = 200_000;
    let mut group = criterion.benchmark_group("trees");
    group.throughput(Throughput::Elements(TREES)).sample_size(10);
    let (put, plan, one_core) = (basket_put(5), basket_plan(TREES), Settings::new().threads(1));
    let nodes = (TREES as f64 * (plan.expected_nodes_per_tree() - 1.0)) as u64;
    group.bench_function("basket put, engine", |bencher| {
        bencher.iter(|| estimate_with(&put, &plan, &one_core))
    });
    group.bench_function("basket put, two threads", |bencher| {
        bencher.iter(|| estimate_with(&put, &plan, &Settings::new().threads(2)))
    });
    group.bench_function("basket put, prices alone", |bencher| {
        bencher.iter(|| draw_prices(put.oracle(), nodes))
    });
    group.bench_function("basket put, baseline", |bencher| {
        bencher.iter(|| baseline::basket_put(0.59, 9, 0).take(TREES as usize).sum::<f64>())
    });
    let (chain, plan) = (sine_closures(), sine_plan(TREES));
    group.bench_function("sine chain, closures", |bencher| {
        bencher.iter(|| estimate_with(&chain, &plan, &one_core))
    });
    group.bench_function("sine chain, baseline", |bencher| {
        bencher.iter(|| baseline::sine_chain(0).take(TREES as usize).sum::<f64>())
    });
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    kernels(&mut criterion);
    engine(&mut criterion);
    criterion.final_summary();
}
