"""The ascent of a Delta III in four phases, with the greatest mass that reaches a geostationary transfer orbit.

    maximise    m(T)
    subject to  r' = v,  v' = −μ r/|r|³ + (F u − ½ ρ(|r|) c_D A |w| w)/m,  w = v − ω × r,  |u| ≤ 1,  |r| ≥ R,

where thrust F and mass flow are constant in each phase, and spent stages are dropped between them. The data are those
of D. Benson: A Gauss Pseudospectral Transcription for Optimal Control, MIT (2005). The optimum of YAPSS's
example of it is 7529.7123 kg. We state the orbit by its angular momentum and its eccentricity vector.

Each phase is a Block with its own ContinuousSet. With `elements=0` none is discretized, as `sp.refine` needs it.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.spatial.transform import Rotation

import sp_pyomo  # noqa: F401  (registers sp.gauss)

RADIUS, MU, SPIN = 6378145.0, 3.986012e14, 7.29211585e-5  # of the Earth, in metres and seconds
SPEED = (MU / RADIUS) ** 0.5  # the unit of velocities; that of lengths is the radius
DENSITY, SCALE_HEIGHT, DRAG_AREA = 1.225, 7200.0, 0.5 * 4 * np.pi
LATITUDE, PAYLOAD = np.radians(28.5), 4164.0
# Thrust, total mass, propellant and burn time.
BOOSTER, FIRST, SECOND = (628500, 19290, 17010, 75.2), (1083100, 104380, 95550, 261), (110094, 19300, 16820, 700)
# The engines that burn in each phase, its duration, and those that are dropped after it.
PHASES: tuple[tuple[list[Any], float, list[Any]], ...] = (
    ([FIRST] + 6 * [BOOSTER], 75.2, 6 * [BOOSTER]),
    ([FIRST] + 3 * [BOOSTER], 75.2, 3 * [BOOSTER]),
    ([FIRST], 110.6, [FIRST]),
    ([SECOND], 700.0, []),
)
AXIS, ECCENTRICITY, ANGLES = 24361140.0, 0.7308, (269.8, 28.5, 130.5)  # node, inclination, perigee
AXES = (0, 1, 2)


def build(elements: int = 6) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("ascent")
    m.phase = pyo.Block(range(len(PHASES)))
    mass = PAYLOAD + FIRST[1] + SECOND[1] + 9 * BOOSTER[1]
    site = np.array([np.cos(LATITUDE), 0, np.sin(LATITUDE)])
    ground = np.cross([0, 0, SPIN * RADIUS / SPEED], site)
    for phase, (engines, duration, dropped) in zip(m.phase.values(), PHASES):
        flow = sum(propellant / burn for _, _, propellant, burn in engines)
        phase.duration = pyo.Var(bounds=(0, duration), initialize=duration)
        _flight(phase, sum(engine[0] for engine in engines), mass, flow, site, ground)
        if dropped:
            phase.duration.fix()
            mass -= flow * duration + sum(total - propellant for _, total, propellant, _ in dropped)
    for i in AXES:
        m.phase[0].r[i, 0].fix(site[i])
        m.phase[0].v[i, 0].fix(ground[i])
    m.linked = pyo.Constraint(
        range(len(PHASES) - 1),
        ["r", "v"],
        AXES,
        rule=lambda m, k, name, i: m.phase[k].component(name)[i, 1] == m.phase[k + 1].component(name)[i, 0],
    )
    _orbit(m, phase)
    m.final_mass = pyo.Objective(expr=mass - flow * phase.duration, sense=pyo.maximize)
    for phase in m.phase.values() if elements else ():
        pyo.TransformationFactory("sp.gauss").apply_to(m, wrt=phase.t, nfe=elements, ncp=4)
    return m


def _flight(phase: Any, thrust: float, mass: float, flow: float, site: Any, ground: Any) -> None:
    """Time runs from 0 to 1."""
    phase.t = ContinuousSet(bounds=(0, 1))
    phase.r = pyo.Var(AXES, phase.t, bounds=(-2, 2), initialize=lambda _, i, t: 1.01 * site[i])
    phase.v = pyo.Var(AXES, phase.t, bounds=(-2, 2), initialize=lambda _, i, t: ground[i] + 0.01 * site[i])
    phase.u = pyo.Var(AXES, phase.t, initialize=lambda _, i, t: 0.5 * (site[i] + (i == 1)))
    phase.dr, phase.dv = DerivativeVar(phase.r, wrt=phase.t), DerivativeVar(phase.v, wrt=phase.t)

    def acceleration(b: Any, i: int, t: float) -> Any:
        r, spin = [b.r[j, t] for j in AXES], SPIN * RADIUS / SPEED
        wind = [b.v[0, t] + spin * r[1], b.v[1, t] - spin * r[0], b.v[2, t]]
        distance = pyo.sqrt(_dot(r, r))
        pressure = 0.5 * DENSITY * SPEED**2 * pyo.exp((1 - distance) * RADIUS / SCALE_HEIGHT)
        drag = pressure * DRAG_AREA * pyo.sqrt(_dot(wind, wind) + 1e-18) * wind[i]  # smooth at rest
        push = (thrust * b.u[i, t] - drag) / (mass - flow * b.duration * t)
        return b.dv[i, t] == b.duration / SPEED * (push - MU / RADIUS**2 * r[i] / distance**3)

    phase.acceleration = pyo.Constraint(AXES, phase.t, rule=acceleration)
    phase.motion = pyo.Constraint(
        AXES, phase.t, rule=lambda b, i, t: b.dr[i, t] == b.duration * SPEED / RADIUS * b.v[i, t]
    )
    phase.throttle = pyo.Constraint(phase.t, rule=lambda b, t: sum(b.u[i, t] ** 2 for i in AXES) <= 1)
    phase.aloft = pyo.Constraint(phase.t, rule=lambda b, t: sum(b.r[i, t] ** 2 for i in AXES) >= 1 - 1e-9)


def _orbit(m: Any, last: Any) -> None:
    """In the orbit's own axes, r × v = (0, 0, √p), and v × (r × v) − r/|r| = (e, 0, 0)."""
    axes = Rotation.from_euler("ZXZ", ANGLES, degrees=True).as_matrix().T.tolist()
    r, v = ([_dot(axis, [each[i, 1] for i in AXES]) for axis in axes] for each in (last.r, last.v))
    momentum, distance = (AXIS / RADIUS * (1 - ECCENTRICITY**2)) ** 0.5, pyo.sqrt(_dot(r, r))
    m.orbit = pyo.ConstraintList()
    m.orbit.add(r[2] == 0)
    m.orbit.add(v[2] == 0)
    m.orbit.add(r[0] * v[1] - r[1] * v[0] == momentum)
    m.orbit.add(v[1] * momentum - r[0] / distance == ECCENTRICITY)
    m.orbit.add(v[0] * momentum + r[1] / distance == 0)


def _dot(first: Any, second: Any) -> Any:
    return sum(a * b for a, b in zip(first, second))
