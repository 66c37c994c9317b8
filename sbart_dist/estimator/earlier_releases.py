"""Lets a fit that release 0.1.0 began go on with the model that it began with."""

from collections.abc import Mapping
from typing import Any

from sbart_dist._version import __version__
from sbart_dist.model.sbart.settings import Settings

_FIRST_VERSION = "0.1.0"

# The settings that its chains' identity was a digest of, in their order then.
_FIRST_SETTINGS = """y_step point_masses n_trees link link_df kernel kernel_df base network network_units base_trees
rejection_penalty basis_moves y_transform lower upper max_points pilot_iterations prior"""
_FIRST_PRIOR = """split_alpha split_beta gamma_mean gamma_sd sigma_mu_scale tau_mean rho_shape rho_rate
concentration_a concentration_b intercept_sd slope_sd log_sigma_mean log_sigma_sd expected_slopes
location_sigma_mu_scale scale_sigma_mu_scale scale_slope_sd tail_median tail_log_sd skew_sd network_location_sd
network_scale_sd network_shape_sd warp_sd tilt_beside_network level_sd"""


def with_later_settings(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A stored fit's parameters, with each setting that was added since at the value that changes nothing."""
    if _is_current(parameters):
        return dict(parameters)
    from sbart_dist.targets.defaults import BEFORE_THEY_WERE_ARGUMENTS, merged  # Hydra is slow to import

    return merged(BEFORE_THEY_WERE_ARGUMENTS["sbart_dist.model.sbart.SBART"], parameters)


def settings_to_continue(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
    """An earlier release's settings, if what is asked for differs from them only by today's defaults."""
    earlier = with_later_settings(stored)
    defaults = Settings().model_dump(mode="json")
    chosen = [name for name, value in defaults.items() if asked.get(name, value) != value]
    if _is_current(stored) or any(asked[name] != earlier.get(name) for name in [*chosen, "random_state"]):
        return {}
    return {name: earlier[name] for name in defaults if name in earlier}


def model_identity(settings: Settings) -> tuple[dict[str, Any], str]:
    """The settings and the version that chains must share to be continued.

    A model that release 0.1.0 also had is named as it was then, since it still gives the same draws.
    """
    values = settings.model_dump(mode="json")
    first = {name: values[name] for name in _FIRST_SETTINGS.split()}
    first["prior"] = {name: values["prior"][name] for name in _FIRST_PRIOR.split()}
    if Settings.checked(**with_later_settings(first)) == settings:
        return first, _FIRST_VERSION
    return values, __version__


def _is_current(parameters: Mapping[str, Any]) -> bool:
    return Settings.model_fields.keys() <= parameters.keys()
