"""What becomes of each table, column and extension of a pypowsybl network.

A table is what `get_<table>` returns. Further columns there are free text that the file brought.
"""

from ..account import TableAccount, for_each
from ..caveats import Affects


def _names(text: str) -> set[str]:
    return set(text.split())


_ANY = "name fictitious"
_TERMINAL = "bus_id bus_breaker_bus_id connected voltage_level_id"
_TERMINALS = "bus#_id bus_breaker_bus#_id connected# voltage_level#_id"
_RESULTS = f"{_ANY} p q i node"
_END_RESULTS = "p# q# i# node# selected_limits_group_#"
_REGULATION = "regulating regulation_mode regulation_value local_target_v local_target_q"
_REGULATED = "regulated_element_id regulated_bus_breaker_bus_id"
_OLD_SPELLINGS = "target_v target_q voltage_regulator_on equivalent_local_target_v"
# What generators, batteries and VSC stations have in common.
_SOURCE = f"{_TERMINAL} min_q_at_target_p max_q_at_target_p min_q max_q {_REGULATION}"
_SOURCE_RESULTS = f"{_RESULTS} min_q_at_p max_q_at_p reactive_limits_kind"
_TAP_CHANGER = """side tap oltc regulating regulation_mode regulation_value target_deadband
    regulating_bus_id regulated_side"""
_POSITIONS = "solved_tap_position low_tap high_tap step_count"

TABLES = {
    "buses": TableAccount(
        modelled="name v_mag v_angle voltage_level_id fictitious_p0 fictitious_q0",
        no_effect="connected_component synchronous_component fictitious",
    ),
    "voltage_levels": TableAccount(
        modelled="substation_id nominal_v high_voltage_limit low_voltage_limit",
        no_effect=f"{_ANY} topology_kind",
    ),
    "substations": TableAccount(modelled="country", no_effect=f"{_ANY} TSO geo_tags"),
    "lines": TableAccount(
        modelled="r x " + for_each(f"g# b# {_TERMINALS}", "12"),
        no_effect=f"{_ANY} {for_each(_END_RESULTS, '12')}",
    ),
    # The values at the current tap take in the rated ones and both tap changers.
    "2_windings_transformers": TableAccount(
        modelled=f"rho alpha {for_each('#_at_current_tap', 'rxgb')} {for_each(_TERMINALS, '12')}",
        no_effect=f"{_ANY} r x g b rated_u1 rated_u2 rated_s {for_each(_END_RESULTS, '12')}",
    ),
    "3_windings_transformers": TableAccount(
        modelled=f"""name rated_u0
            {for_each("rho# alpha# r#_at_current_tap x#_at_current_tap g#_at_current_tap", "123")}
            {for_each("b#_at_current_tap " + _TERMINALS, "123")}""",
        no_effect=f"""fictitious {for_each("r# x# g# b# rated_u# rated_s# " + _END_RESULTS, "123")}
            {for_each("ratio_tap_position# phase_tap_position#", "123")}""",
    ),
    "boundary_lines": TableAccount(
        modelled=f"{_TERMINAL} r x g b p0 q0 paired",
        no_effect=f"""{_RESULTS} boundary_p boundary_q boundary_i boundary_v_mag boundary_v_angle
            pairing_key ucte_xnode_code tie_line_id selected_limits_group""",
    ),
    "boundary_lines_generation": TableAccount(
        modelled="min_p max_p target_p target_q target_v voltage_regulator_on"
    ),
    "tie_lines": TableAccount(
        modelled="boundary_line1_id boundary_line2_id",
        no_effect=f"""{_ANY} pairing_key ucte_xnode_code
            {for_each("dangling_line#_id connected#", "12")}""",
    ),
    "loading_limits": TableAccount(
        modelled="value",
        no_effect=f"{_ANY} element_type selected",  # only selected ones are listed
    ),
    "generators": TableAccount(
        modelled=f"{_SOURCE} regulated_bus_id name target_p min_p max_p condenser fictitious",
        no_effect=f"{_SOURCE_RESULTS} {_REGULATED} {_OLD_SPELLINGS} energy_source rated_s",
    ),
    "batteries": TableAccount(
        modelled=f"{_SOURCE} regulated_element_id name target_p min_p max_p",
        no_effect=f"{_SOURCE_RESULTS} target_q",
    ),
    "loads": TableAccount(modelled=f"{_TERMINAL} p0 q0", no_effect=f"{_RESULTS} type"),
    "shunt_compensators": TableAccount(
        modelled=f"""{_TERMINAL} g b model_type max_section_count regulating regulation_value
            local_target_v target_deadband regulating_bus_id""",
        no_effect=f"""{_RESULTS} {_REGULATED} regulation_mode local_target_q section_count
            solved_section_count voltage_regulation_on target_v""",
    ),
    "linear_shunt_compensator_sections": TableAccount(
        modelled="g_per_section b_per_section", no_effect="max_section_count"
    ),
    "non_linear_shunt_compensator_sections": TableAccount(modelled="g b"),
    "ratio_tap_changers": TableAccount(
        modelled=f"{_TAP_CHANGER} regulated_element_id", no_effect=f"{_POSITIONS} target_v"
    ),
    "phase_tap_changers": TableAccount(modelled=_TAP_CHANGER, no_effect=_POSITIONS),
    "ratio_tap_changer_steps": TableAccount(modelled="side rho r x g b"),
    "phase_tap_changer_steps": TableAccount(modelled="side rho alpha r x g b"),
    "reactive_capability_curve_points": TableAccount(modelled="p min_q max_q"),
    "switches": TableAccount(
        modelled="open retained voltage_level_id bus_breaker_bus1_id bus_breaker_bus2_id",
        no_effect=f"{_ANY} kind node1 node2",
    ),
    "static_var_compensators": TableAccount(
        modelled=f"{_TERMINAL} {_REGULATION} regulated_bus_id b_min b_max",
        no_effect=f"{_RESULTS} {_REGULATED} {_OLD_SPELLINGS} slope",  # its mode is named
    ),
    "hvdc_lines": TableAccount(
        modelled="converters_mode target_p max_p nominal_v r "
        + for_each("converter_station#_id", "12"),
        no_effect=f"{_ANY} connected1 connected2",
    ),
    "vsc_converter_stations": TableAccount(
        modelled=f"{_SOURCE} regulated_bus_id loss_factor",
        no_effect=f"{_SOURCE_RESULTS} {_REGULATED} {_OLD_SPELLINGS} hvdc_line_id",
    ),
    "lcc_converter_stations": TableAccount(
        modelled=f"{_TERMINAL} loss_factor power_factor", no_effect=f"{_RESULTS} hvdc_line_id"
    ),
    "grounds": TableAccount(checked=_TERMINAL, no_effect=_RESULTS),
}

#: The types of `get_identifiables`.
READ_TYPES = _names(
    """NETWORK SUBSTATION VOLTAGE_LEVEL AREA BUS SWITCH BUSBAR_SECTION LINE TIE_LINE LOAD GROUND
    TWO_WINDINGS_TRANSFORMER THREE_WINDINGS_TRANSFORMER GENERATOR BATTERY SHUNT_COMPENSATOR
    BOUNDARY_LINE STATIC_VAR_COMPENSATOR HVDC_LINE HVDC_CONVERTER_STATION"""
)
DC_GRID_TYPES = _names(
    """DC_NODE DC_BUS DC_LINE DC_SWITCH DC_GROUND VOLTAGE_SOURCE_CONVERTER
    LINE_COMMUTATED_CONVERTER"""
)

MODELLED_EXTENSIONS = {
    "activePowerControl",
    "coordinatedReactiveControl",
    "slackTerminal",
    "substationPosition",
    "hvdcOperatorActivePowerRange",
}
#: By extension: the column that turns it on, if any, the results that it changes, and what we do.
NAMED_EXTENSIONS = {
    "hvdcAngleDroopActivePowerControl": (
        "enabled",
        Affects.EVERYTHING,
        "HVDC line {} stays at its target_p, and does not follow the angles (AC emulation)",
    ),
    "standbyAutomaton": (None, Affects.AC, "the standby automaton of {} is left out"),
}
# Drawings, measurements, other studies, and controls that the default load flow leaves off.
NO_EFFECT_EXTENSIONS = _names(
    """branchObservability busbarSectionPosition cgmesMetadataModels
    detail discreteMeasurements entsoeArea entsoeCategory generatorConnectionLevel
    generatorShortCircuit identifiableShortCircuit
    injectionObservability linePosition measurements position referencePriorities
    secondaryVoltageControl synchronizedGeneratorProperties
    synchronousGeneratorProperties threeWindingsTransformerPhaseAngleClock
    twoWindingsTransformerPhaseAngleClock"""
)
