"""Section V as the paper states it: climb the utility in the DL and UL shares, each kept on its simplex."""

import jax
import jax.numpy as jnp
import optax

import fdjax

jax.config.update("jax_enable_x64", True)
STEPS = 600
optimiser = optax.sgd(0.02, momentum=0.9)


@jax.jit
def step(net, shares, state):
    # The costs span decades, so their logarithm gives one step size for every network.
    gradient = jax.grad(lambda shares: jnp.log(-fdjax.utility(net.with_shares(**shares))))(shares)
    updates, state = optimiser.update(gradient, state)
    return jax.tree.map(optax.projections.projection_simplex, optax.apply_updates(shares, updates)), state


def best_network(net):
    shares = {side: jnp.ones(net.tiers) / net.tiers for side in ("dl", "ul")}
    state = optimiser.init(shares)
    for _ in range(STEPS):
        shares, state = step(net, shares, state)
    moved = jax.tree.map(lambda new, old: abs(new - old).max(), step(net, shares, optimiser.init(shares))[0], shares)
    return net.with_shares(**shares), max(moved.values()) < 1e-6


if __name__ == "__main__":
    assumed = fdjax.load("paper-theorem2")
    networks = {"paper": fdjax.load("paper"), "assumed": assumed, "factorised": assumed.set({"si": "factorised"})}
    for name, net in networks.items():
        best, converged = best_network(net)
        dl, ul = best.weights_db("dl")[1], best.weights_db("ul")[1]
        print(f"{name}: DL {dl:+.3f} dB, UL {ul:+.3f} dB, utility {fdjax.utility(best):.3f}, converged: {converged}")
