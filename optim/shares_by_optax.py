"""Section V as the paper states it: climb the utility in the DL and UL shares, each kept on its simplex."""

import jax
import jax.numpy as jnp
import optax

import fdjax

jax.config.update("jax_enable_x64", True)
STEPS = 1000
optimiser = optax.adam(optax.cosine_decay_schedule(0.01, STEPS), b2=0.99)


@jax.jit
def step(net, shares, state):
    gradient = jax.grad(lambda shares: -fdjax.utility(net.with_shares(**shares)))(shares)
    updates, state = optimiser.update(gradient, state)
    shares = jax.tree.map(optax.projections.projection_simplex, optax.apply_updates(shares, updates))
    return shares, state, optax.tree.norm(gradient)


def best_network(net):
    shares = {side: jnp.ones(net.tiers) / net.tiers for side in ("dl", "ul")}
    state = optimiser.init(shares)
    for _ in range(STEPS):
        shares, state, slope = step(net, shares, state)
    return net.with_shares(**shares), slope < 1e-3


if __name__ == "__main__":
    assumed = fdjax.load("paper-theorem2")
    networks = {"paper": fdjax.load("paper"), "assumed": assumed, "factorised": assumed.set({"si": "factorised"})}
    for name, net in networks.items():
        best, converged = best_network(net)
        dl, ul = best.weights_db("dl")[1], best.weights_db("ul")[1]
        print(f"{name}: DL {dl:+.3f} dB, UL {ul:+.3f} dB, utility {fdjax.utility(best):.3f}, converged: {converged}")
