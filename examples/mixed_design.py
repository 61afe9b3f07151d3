"""A bundle of tubes: the lightest against the stiffest, with catalogue sizes and materials."""

import jax.numpy as jnp

import jmoga

# Density in kg/m^3, Young's modulus and allowed stress in Pa.
MATERIALS = {
    "steel": (7850, 210e9, 235e6),
    "aluminium": (2700, 69e9, 160e6),
    "titanium": (4430, 114e9, 600e6),
}
LENGTH, LOAD = 1.5, 2000.0

space = {
    "material": jmoga.Choice(list(MATERIALS)),  # the function gets the label's index
    "diameter_mm": jmoga.Choice([30, 40, 50, 65, 80]),  # and here the number itself
    "tubes": jmoga.Integer(1, 4),
    "wall_mm": jmoga.Real(0.5, 8, log=True),
}


def cantilever(x):
    density, modulus, allowed = jnp.array(list(MATERIALS.values()), float)[x["material"]]
    tubes, outer = x["tubes"].astype(float), x["diameter_mm"].astype(float) / 1000
    inner = outer - 2 * x["wall_mm"] / 1000
    inertia = tubes * jnp.pi * (outer**4 - inner**4) / 64
    mass = tubes * density * LENGTH * jnp.pi * (outer**2 - inner**2) / 4
    stress = LOAD * LENGTH * outer / 2 / inertia
    return jmoga.Evaluation(
        [mass, 3 * modulus * inertia / LENGTH**3 / 1000],
        le_zero=[stress / allowed - 1, mass / 20 - 1],
        aux={"stress_MPa": stress / 1e6},
    )


problem = jmoga.Problem(
    cantilever, space, maximize=[False, True], objective_names=["mass_kg", "stiffness_N_mm"]
)
front = jmoga.minimize(problem, key=0).front()
print(front.spread(6))
print("A balanced design:", front.knee().x)
front.to_csv("tubes.csv")
