"""fdjax against its peers: warm, taking turns in one process, on the same cores."""

import jax
import numpy as np
from scipy.optimize import minimize

import fdjax
from benchmarks.peers import baseline_numpy, closed_forms
from benchmarks.workloads import fastest, networks, poisson_paper, timed, unstack


def _row(name, ours, theirs, **more):
    return {"name": name, "fdjax_s": ours, "peer_s": theirs, "ratio": theirs / ours} | more


def closed_form_rows(count=100_000):
    nets = networks(count)
    weights, placed = (nets.weights_db("dl"), nets.weights_db("ul")), jax.device_put(nets)
    plain, gradient = jax.jit(jax.vmap(fdjax.utility)), jax.jit(jax.vmap(jax.grad(fdjax.utility)))
    spread = fdjax.batched(fdjax.utility)
    for ours in (plain(placed), spread(nets)):
        np.testing.assert_allclose(ours, closed_forms.utility(nets, *weights), rtol=1e-8)
    gradient(placed)
    runs = (
        lambda: closed_forms.utility(nets, *weights),
        lambda: plain(placed),
        lambda: spread(nets),
        lambda: gradient(placed),
    )
    peer, vmapped, batched, slope = fastest(*runs, repeats=7)
    yield _row(f"utility of {count:,} networks by fdjax.batched, against NumPy/SciPy", batched, peer)
    yield _row("the same by plain jit(vmap)", vmapped, peer)
    yield _row("value by jit(vmap), against its gradient in all parameters", vmapped, slope)


def _scipy_optimum(net, starts):
    def loss(x):
        return -closed_forms.utility(net, np.r_[0, x[:2]], np.r_[0, x[2:]])

    # Bounds of ±30 dB on the second and third tier keep every ratio within fdjax's 60 dB.
    return max(-minimize(loss, start, method="L-BFGS-B", bounds=[(-30, 30)] * 4).fun for start in starts)


def optimiser_rows(count=1_000, sample=50):
    """The loop's time is that of its first `sample` networks, scaled up."""
    nets = networks(count, 3)
    solve = fdjax.batched(fdjax.optimize)
    best = solve(nets)
    (ours,) = fastest(lambda: solve(nets), repeats=2)
    singles = unstack(nets)[:sample]
    found = []
    for starts in (np.random.default_rng(0).uniform(-15, 15, (16, 4)), np.zeros((1, 4))):
        seconds, values = timed(lambda starts=starts: np.array([_scipy_optimum(net, starts) for net in singles]))
        found.append(values)
        as_good = best.utility[:sample] >= values - 1e-9 * np.abs(values)
        peer_as_good = values >= found[0] - 1e-6 * np.abs(values)  # against the loop's own best
        name = f"{count:,} three-tier optima, against a SciPy loop with {len(starts)} start{'s' * (len(starts) > 1)}"
        shares = {"converged": best.converged, "as_good": as_good, "peer_as_good": peer_as_good}
        yield _row(name, ours, seconds * count / sample, **{key: float(one.mean()) for key, one in shares.items()})


def simulator_rows():
    """Seconds to a standard error of 0.001. fdjax's are the mean of whole `simulate` calls that stop there."""
    from benchmarks.peers import baseline_numba

    net, seeds, drops = poisson_paper(), range(1, 21), 4_000
    fdjax.simulate(net, 0, metrics=["coverage"])
    error = baseline_numba.run(drops).std(0, ddof=1).max() / drops**0.5
    ours, peer = fastest(
        lambda: [fdjax.simulate(net, seed, metrics=["coverage"]).drops for seed in seeds],
        lambda: baseline_numba.run(drops),
    )
    ours /= len(seeds)
    yield _row("simulation to 0.001, against threaded Numba", ours, peer * (error / 1e-3) ** 2)

    random, coverage = np.random.default_rng(0), fdjax.simulate(net, 0, metrics=["coverage"]).coverage["fd_dl"].mean
    per_drop = timed(lambda: [baseline_numpy.dl_sinr(random) for _ in range(30)])[0] / 30
    yield _row("simulation to 0.001, against the published protocol", ours, per_drop * coverage * (1 - coverage) / 1e-6)


def measure():
    for rows in (closed_form_rows, optimiser_rows, simulator_rows):
        yield from rows()
