"""What becomes of each attribute of each of PyPSA's components.

`checked` ones have a rule in `unmodelled.py`. Many only say more about something that is named
anyway: the costs of an extendable asset, the times of a committable one, the state of a store.
"""

import numpy as np

from ..account import Named, TableAccount, for_each
from ..caveats import Affects

_LIFE = "active build_year lifetime"
_COMMITMENT = """start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time
    down_time_before up_time_before p_init"""
_RAMPS = "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down"
_UNIT_RESULTS = """status start_up shut_down mu_upper mu_lower mu_p_set mu_ramp_limit_up
    mu_ramp_limit_down"""
_STORAGE_COSTS = "marginal_cost marginal_cost_quadratic marginal_cost_storage standing_loss"
_HELD_CONVERTER = f"{_COMMITMENT} {_RAMPS} committable marginal_cost marginal_cost_quadratic"
# With p, s or e in place of #: an asset's capacity, and what only its expansion needs.
_CAPACITY = "#_nom #_nom_extendable #_nom_set #_nom_opt"
_EXPANSION = "capital_cost overnight_cost discount_rate fom_cost #_nom_min #_nom_max #_nom_mod"
_P_NOM, _P_EXPANSION = for_each(_CAPACITY, "p"), for_each(_EXPANSION, "p")
_BRANCH = f"""{_LIFE} bus0 bus1 type r x g b s_max_pu num_parallel v_ang_min v_ang_max
    {for_each(_CAPACITY, "s")} name"""
_BRANCH_RESULTS = "sub_network p0 q0 p1 q1 x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff mu_lower mu_upper"

ACCOUNT = {
    "Bus": TableAccount(
        modelled="name v_nom carrier v_mag_pu_set v_mag_pu_min v_mag_pu_max x y",
        # PyPSA overwrites a bus's control with that of its generators.
        no_effect="""type unit location control generator sub_network p q v_mag_pu v_ang
            marginal_price""",
    ),
    "Generator": TableAccount(
        modelled=f"""{_LIFE} {_P_NOM} {_RAMPS} name bus control p_min_pu p_max_pu p_set q_set sign
            marginal_cost marginal_cost_quadratic p""",
        no_effect=f"{_UNIT_RESULTS} type weight q",
        checked=f"{_P_EXPANSION} {_COMMITMENT} carrier efficiency",  # in global constraints
        named={
            "committable": Named(Affects.DISPATCH, "the unit stays on, at no cost of its own"),
            "e_sum_min": Named(Affects.DISPATCH, "its energy has no limit", (-np.inf,)),
            "e_sum_max": Named(Affects.DISPATCH, "its energy has no limit", (np.inf,)),
        },
    ),
    "Load": TableAccount(modelled="name bus active p_set q_set sign", no_effect="carrier type p q"),
    "StorageUnit": TableAccount(
        modelled=f"{_LIFE} name bus p_set q_set sign p",
        # Only a generator's control holds a voltage in PyPSA.
        no_effect="""control type carrier q p_dispatch p_store state_of_charge spill mu_upper
            mu_lower mu_state_of_charge_set mu_energy_balance""",
        checked=f"""{_P_NOM} {_P_EXPANSION} {_STORAGE_COSTS} p_min_pu p_max_pu p_dispatch_set
            p_store_set spill_cost state_of_charge_initial state_of_charge_initial_per_period
            state_of_charge_set cyclic_state_of_charge cyclic_state_of_charge_per_period max_hours
            efficiency_store efficiency_dispatch inflow""",
    ),
    "Store": TableAccount(
        modelled=f"{_LIFE} name bus p_set q_set sign p",
        no_effect="type carrier q e mu_upper mu_lower mu_energy_balance",
        checked=f"""{for_each(_CAPACITY, "e")} {for_each(_EXPANSION, "e")} {_STORAGE_COSTS} e_min_pu
            e_max_pu e_initial e_initial_per_period e_cyclic e_cyclic_per_period e_set""",
    ),
    "ShuntImpedance": TableAccount(
        modelled="name bus active g b sign", no_effect="p q g_pu b_pu v_nom"
    ),
    "Line": TableAccount(
        modelled=f"{_BRANCH} length",
        no_effect=f"{_BRANCH_RESULTS} carrier terrain_factor v_nom",
        checked=f"{for_each(_EXPANSION, 's')} loss",
    ),
    "Transformer": TableAccount(
        modelled=f"{_BRANCH} model tap_ratio tap_side tap_position phase_shift",
        no_effect=_BRANCH_RESULTS,
        checked=f"{for_each(_EXPANSION, 's')} loss",
    ),
    # Further ports have the attributes of the first: bus2, efficiency2, delay2, p2.
    "Link": TableAccount(
        modelled=f"{_LIFE} {_P_NOM} name bus0 bus1 efficiency p_set p_min_pu p_max_pu p0 p1",
        no_effect=f"{_UNIT_RESULTS} type carrier length terrain_factor p",
        checked=f"{_P_EXPANSION} {_HELD_CONVERTER} delay cyclic_delay",
    ),
    "Process": TableAccount(
        modelled=f"{_LIFE} name bus0 bus1 rate0 rate1 p_set p p0 p1",
        no_effect=f"{_UNIT_RESULTS} type carrier length terrain_factor",
        checked=f"""{_P_NOM} {_P_EXPANSION} {_HELD_CONVERTER} p_min_pu p_max_pu delay0 delay1
            cyclic_delay0 cyclic_delay1""",
    ),
    "LineType": TableAccount(
        modelled="name f_nom r_per_length x_per_length c_per_length",
        no_effect="i_nom mounting cross_section references",
    ),
    "TransformerType": TableAccount(
        modelled="name s_nom vsc vscr pfe i0 phase_shift tap_side tap_neutral tap_step",
        no_effect="f_nom v_nom_0 v_nom_1 tap_min tap_max references",
    ),
    "GlobalConstraint": TableAccount(
        no_effect="mu", checked="name type investment_period bus carrier_attribute sense constant"
    ),
    "Carrier": TableAccount(
        no_effect="name color nice_name", checked="co2_emissions max_growth max_relative_growth"
    ),
    "Shape": TableAccount(no_effect="name geometry component idx type"),
    "SubNetwork": TableAccount(no_effect="name carrier slack_bus obj"),  # found again by each solve
}

# Series that no keyword can bring, by the studies of many periods that see only one snapshot of
# them. Those that `read_series` brings are in `series.py`.
UNFOLLOWED_SERIES = {
    Affects.INTERVALS: {
        "Bus": "v_mag_pu_set",
        "Generator": "marginal_cost_quadratic ramp_limit_up ramp_limit_down q_set",
        "Load": "q_set",
        "Transformer": "phase_shift",
        "Link": "p_set efficiency p_min_pu p_max_pu",
    },
    Affects.PERIODS: {"Transformer": "phase_shift"},
    Affects.AC_PERIODS: {"Bus": "v_mag_pu_set", "Generator": "q_set"},
}
