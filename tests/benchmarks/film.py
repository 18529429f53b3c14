"""What the film analysis makes of a planted negativity, over three simulated audiences."""

from tests.support.films import findings


def run():
    for planted_uv in (0.0, -1.8, -5.0):
        found = [findings(planted_uv, seed).negativity for seed in range(3)]
        print(f"{planted_uv}: " + ", ".join(f"{e.microvolts:.1f} ± {e.margin:.1f}" for e in found))
