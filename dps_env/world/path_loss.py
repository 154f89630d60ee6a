"""Large-scale gain. `gain(position_m, distance_m)` gives the mean power gain (T, K, Q) of one antenna."""

from typing import ClassVar

import numpy as np

from dps_env.scenario import Scenario
from dps_env.settings.world import bs_heights_m
from dps_env.world.buildings import FLOOR_HEIGHT_M, HEIGHT_ABOVE_FLOOR_M, Buildings, outdoors
from dps_env.world.fading import SPEED_OF_LIGHT_MPS
from dps_env.world.frames import Floats
from dps_env.world.kernels.links import choose_by_sight
from dps_env.world.layout import Layout
from dps_env.world.shadowing import GaussianField, columns, from_db


class PowerLaw:
    """(distance / site distance)^-exponent. It draws nothing, so one instance serves all episodes."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator | None = None) -> None:
        self._shape = scenario.min_distance_m, scenario.site_distance_m, scenario.path_loss_exponent

    def gain(self, position_m: Floats, distance_m: Floats) -> Floats:
        floor_m, reference_m, exponent = self._shape
        gain = np.maximum(distance_m, floor_m)
        np.divide(reference_m, gain, out=gain)
        if exponent == 4:
            return np.square(np.square(gain, out=gain), out=gain)
        np.log(gain, out=gain)  # with `exp`, quicker than a power
        gain *= exponent
        return np.exp(gain, out=gain)


class Tr36814(PowerLaw):
    """128.1 + 37.6 log10(distance / km) dB, the macro model of 3GPP TR 36.814 at 2 GHz."""

    def __init__(self, scenario: Scenario, layout: Layout, rng: np.random.Generator | None = None) -> None:
        self._shape = scenario.min_distance_m, 1000 * 10 ** (-128.1 / 37.6), 3.76


class _Tr38901:
    """The path loss of 3GPP TR 38.901 (Tables 7.4.1-1 and 7.4.2-1), in or out of line of sight (LOS).

    The sectors of a site that are equally high share their loss, so it is worked out for each such mast.
    """

    LOS_DECAY_M: ClassVar[float]
    LOS_TERMS: ClassVar[tuple[float, float]]  # the constant, and the factor of log10(distance)
    NLOS_TERMS: ClassVar[tuple[float, float, float, float]]  # the same two, then of log10(GHz) and of height
    SHADOWING: ClassVar[tuple[tuple[float, float], ...]]  # (deviation in dB, correlation in m), LOS then NLOS
    INDOOR_SHADOWING = 7.0, 7.0
    LOS_CORRELATION_M = 50.0
    CLEAR_M = 18.0  # a user this near is always in sight
    CLUTTER_HEIGHT_M = 1.0

    def __init__(
        self, scenario: Scenario, layout: Layout, rng: np.random.Generator, buildings: Buildings | None = None
    ) -> None:
        self._scenario, self._buildings = scenario, buildings or outdoors(scenario)
        masts, self._bs_of_mast, self._mast_of_bs = np.unique(
            layout.site + 1j * np.array(bs_heights_m(scenario)), return_index=True, return_inverse=True
        )
        self._site_of_mast, self._bs_height_m = masts.real.astype(int), masts.imag
        # One value for each user and mast, so that NumPy's inner loops are long.
        self._user_height_m, self._depth_m, self._building_db = (
            values[:, None].repeat(len(masts), axis=1) for values in self._buildings[1:]
        )
        self._sight = GaussianField(layout, self.LOS_CORRELATION_M, rng)
        shadowing = (*self.SHADOWING, *[self.INDOOR_SHADOWING] * (scenario.indoor_share > 0))
        self._shadows = [
            (deviation_db, GaussianField(layout, correlation_m, rng))
            for deviation_db, correlation_m in (shadowing if scenario.shadowing_db == "standard" else ())
        ]

    def gain(self, position_m: Floats, distance_m: Floats) -> Floats:
        def at_masts(field: GaussianField) -> Floats:
            return columns(field.at(position_m), self._site_of_mast)

        distance_m = np.maximum(columns(distance_m, self._bs_of_mast), self._scenario.min_distance_m)
        los_db, loss_db = self.losses_db(distance_m)
        if self._shadows:
            los_shadow_db, shadow_db, *indoor_db = (db * at_masts(field) for db, field in self._shadows)
            for inside_db in indoor_db:
                indoors = self._buildings.indoors
                los_shadow_db[:, indoors] = shadow_db[:, indoors] = inside_db[:, indoors]
            los_db += los_shadow_db
            loss_db += shadow_db
        probability = self.los_probability(distance_m - self._depth_m)
        choose_by_sight(
            *(array.reshape(-1) for array in (at_masts(self._sight), probability, los_db, loss_db))
        )
        return columns(from_db(loss_db + self._building_db, -1), self._mast_of_bs)

    def los_probability(self, outdoor_m: Floats) -> Floats:
        """At the horizontal distances (..., K, masts) that lie outdoors."""
        near = self.CLEAR_M / np.maximum(outdoor_m, self.CLEAR_M)
        return near + (1 - near) * np.exp(outdoor_m * (-1 / self.LOS_DECAY_M))

    def losses_db(self, distance_m: Floats) -> tuple[Floats, Floats]:
        """The LOS and the NLOS path loss at horizontal distances (..., K, masts)."""
        user_m, carrier_hz = self._user_height_m, self._scenario.carrier_hz
        clutter_m = self.clutter_height_m(distance_m)
        breakpoint_m = (
            4 * (self._bs_height_m - clutter_m) * (user_m - clutter_m) * carrier_hz / SPEED_OF_LIGHT_MPS
        )
        rise_m2 = (self._bs_height_m - user_m) ** 2
        log_distance = 0.5 * np.log10(distance_m**2 + rise_m2)
        log_ghz = np.log10(carrier_hz / 1e9)

        # The standard's second LOS formula is its first with the slope raised to 40 past the breakpoint.
        constant, slope = self.LOS_TERMS
        near_db = constant + 20 * log_ghz
        far_db = near_db - (40 - slope) * 0.5 * np.log10(breakpoint_m**2 + rise_m2)
        los_db = np.maximum(slope * log_distance + near_db, 40 * log_distance + far_db)
        constant, slope, per_log_ghz, per_m = self.NLOS_TERMS
        nlos_db = slope * log_distance + (constant + per_log_ghz * log_ghz - per_m * (user_m - 1.5))
        return los_db, np.maximum(los_db, nlos_db, out=nlos_db)

    def clutter_height_m(self, distance_m: Floats) -> Floats | float:
        """The standard's effective environment height, which sets the breakpoint."""
        return self.CLUTTER_HEIGHT_M


class UrbanMacro(_Tr38901):
    """Users above 13 m are more often in sight, and their rays may pass over roofs instead of streets."""

    LOS_DECAY_M = 63.0
    LOS_TERMS = (28.0, 22.0)
    NLOS_TERMS = (13.54, 39.08, 20.0, 0.6)
    SHADOWING = ((4.0, 37.0), (6.0, 50.0))
    HIGH_USER_M = 13.0
    LOWEST_ROOF_M = 12.0

    def __init__(
        self, scenario: Scenario, layout: Layout, rng: np.random.Generator, buildings: Buildings | None = None
    ) -> None:
        super().__init__(scenario, layout, rng, buildings)
        self._altitude = (np.maximum(self._user_height_m - self.HIGH_USER_M, 0) / 10) ** 1.5
        self._any_high = self._altitude.any()
        if self._any_high:
            self._luck, roof = rng.random((2, scenario.num_users, layout.site.max() + 1))[
                ..., self._site_of_mast
            ]
            room_m = np.maximum(self._user_height_m - HEIGHT_ABOVE_FLOOR_M - self.LOWEST_ROOF_M, 0)
            self._roof_m = self.LOWEST_ROOF_M + FLOOR_HEIGHT_M * np.floor(
                roof * (room_m // FLOOR_HEIGHT_M + 1)
            )

    def los_probability(self, outdoor_m: Floats) -> Floats:
        probability = super().los_probability(outdoor_m)
        return probability * (1 + self._height_term(outdoor_m)) if self._any_high else probability

    def clutter_height_m(self, distance_m: Floats) -> Floats | float:
        if not self._any_high:
            return self.CLUTTER_HEIGHT_M
        return np.where(
            self._luck < 1 / (1 + self._height_term(distance_m)), self.CLUTTER_HEIGHT_M, self._roof_m
        )

    def _height_term(self, distance_m: Floats) -> Floats:
        """The standard's C(d, h)."""
        reach = 1.25 * (distance_m / 100) ** 3 * np.exp(-distance_m / 150)
        return self._altitude * reach * (distance_m > self.CLEAR_M)


class UrbanMicro(_Tr38901):
    LOS_DECAY_M = 36.0
    LOS_TERMS = (32.4, 21.0)
    NLOS_TERMS = (22.4, 35.3, 21.3, 0.3)
    SHADOWING = ((4.0, 10.0), (7.82, 13.0))
