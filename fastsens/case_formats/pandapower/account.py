"""What becomes of each table, column and power flow option of pandapower."""

from ..account import Named, TableAccount, for_each
from ..caveats import Affects

# In service, these are refused, since the MW through them are not known.
SERIES_FACTS = ("tcsc",)
CONVERTERS = ("vsc", "vsc_stacked", "vsc_bipolar")
# Without a converter in service, a DC grid cannot reach the AC grid.
DC_GRID = (*CONVERTERS, "bus_dc", "line_dc", "load_dc", "source_dc")
# In service, these are named as a whole, whatever their columns hold.
SHUNT_FACTS = ("ssc",)
# Those of taps and shunts are controls, and the others are named.
CONTROLLERS = ("controller",)
# Looked up by the elements that point to them.
CHARACTERISTICS = (
    "characteristic",
    "trafo_characteristic_table",
    "trafo_characteristic_spline",
    "shunt_characteristic_table",
    "shunt_characteristic_spline",
    "q_capability_curve_table",
    "q_capability_characteristic",
)
DESCRIPTIVE = (
    "measurement",
    "group",
    "protection",
    "output_writer",
    "substation",
    "loadcases",
    "bus_geodata",
    "line_geodata",
)

# Text that any table may hold: pandapower's own, and that of its converters.
_TEXT = """name type std_type geo zone description comment uuid equipment chr_name for_name sernum
    origin_id origin_class substation subnet voltLvl folder_id pf_name pf_converged"""
_OPF_LIMITS = "controllable min_p_mw max_p_mw"
_MVAR_LIMITS = "min_q_mvar max_q_mvar"
_INJECTION = f"bus p_mw q_mvar scaling in_service {_OPF_LIMITS}"
_LOADING = "max_loading_percent max_loading_percent_nminus1 max_loading_nminus1_percent"
_TAP = "#_side #_neutral #_step_percent #_step_degree #_pos #_changer_type #_phase_shifter"
_TAP_TABLES = "tap_dependency_table id_characteristic_table tap_dependent_impedance"
_WINDING = """#_bus sn_#_mva vn_#_kv vk_#_percent vkr_#_percent vk_#_percent_characteristic
    vkr_#_percent_characteristic"""
_ASYMMETRIC = TableAccount(
    modelled="bus p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling in_service",
    no_effect=f"{_TEXT} sn_mva sn_a_mva sn_b_mva sn_c_mva current_source slack_weight",
)
_WARD = "bus ps_mw qs_mvar pz_mw qz_mvar in_service"
_CURVE = "id_q_capability_characteristic curve_style"
_CAPABILITY_CURVE = {
    "reactive_capability_curve": Named(
        Affects.REACTIVE_LIMITS, "the curve is left out of its MVAr limits", (False,)
    )
}

TABLES = {
    "bus": TableAccount(
        modelled="name vn_kv zone in_service "
        + for_each("#_vm_pu #_vm_nminus1_pu", ("min", "max")),
        no_effect=_TEXT,
    ),
    "load": TableAccount(
        modelled=_INJECTION,
        no_effect=f"{_TEXT} sn_mva slack_weight {_MVAR_LIMITS}",
        named={
            f"const_{kind}_{power}_percent": Named(Affects.AC, "the load draws constant power")
            for kind in "zi"
            for power in "pq"
        },
    ),
    "sgen": TableAccount(
        modelled=_INJECTION,
        no_effect=f"""{_TEXT} {_CURVE} sn_mva slack_weight current_source k rx generator_type lrc_pu
            max_ik_ka kappa""",
        checked=_MVAR_LIMITS,
        named=_CAPABILITY_CURVE,
    ),
    "storage": TableAccount(
        modelled=_INJECTION,
        no_effect=f"{_TEXT} sn_mva slack_weight {_MVAR_LIMITS}",
        checked="soc_percent min_e_mwh max_e_mwh",
    ),
    "motor": TableAccount(
        modelled="bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
        no_effect=f"{_TEXT} cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "asymmetric_load": _ASYMMETRIC,
    "asymmetric_sgen": _ASYMMETRIC,
    "gen": TableAccount(
        modelled=f"""bus p_mw vm_pu scaling slack slack_weight in_service {_OPF_LIMITS}
            {_MVAR_LIMITS} {_CURVE} reactive_capability_curve""",
        no_effect=f"""{_TEXT} sn_mva min_vm_pu max_vm_pu vn_kv xdss_pu rdss_ohm cos_phi
            power_station_trafo pg_percent""",
    ),
    "ext_grid": TableAccount(
        modelled=f"bus vm_pu va_degree slack_weight in_service min_p_mw max_p_mw {_MVAR_LIMITS}",
        no_effect=f"""{_TEXT} controllable s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max r0x0_min
            x0x_max x0x_min""",
    ),
    "shunt": TableAccount(
        modelled="bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table"
        " in_service max_step",
        no_effect=f"{_TEXT} slack_weight",
    ),
    "svc": TableAccount(
        modelled="""bus x_l_ohm x_cvar_ohm set_vm_pu thyristor_firing_angle_degree controllable
            min_angle_degree max_angle_degree in_service""",
        no_effect=_TEXT,
    ),
    "ward": TableAccount(modelled=_WARD, no_effect=f"{_TEXT} slack_weight"),
    "xward": TableAccount(modelled=f"{_WARD} r_ohm x_ohm vm_pu slack_weight", no_effect=_TEXT),
    "switch": TableAccount(modelled="bus element et closed z_ohm in_ka", no_effect=_TEXT),
    "line": TableAccount(
        modelled=f"""from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km
            max_i_ka df parallel in_service alpha temperature_degree_celsius {_LOADING}""",
        no_effect=f"""{_TEXT} r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree
            q_mm2 max_temperature_degree_celsius line_idx section_idx""",
        checked="""tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m
            air_temperature_degree_celsius reference_temperature_degree_celsius emissivity
            solar_radiation_w_per_sq_m solar_absorptivity r_theta_kelvin_per_mw mc_joule_per_m_k""",
    ),
    "trafo": TableAccount(
        modelled=f"""hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent
            shift_degree parallel df in_service leakage_resistance_ratio_hv
            leakage_reactance_ratio_hv vk_percent_characteristic vkr_percent_characteristic
            {for_each(_TAP, ("tap", "tap2"))} {_TAP_TABLES} {_LOADING} tap_min tap_max""",
        no_effect=f"""{_TEXT} tap2_min tap2_max vk0_percent vkr0_percent
            mag0_percent mag0_rx si0_hv_partial vector_group oltc power_station_unit xn_ohm rn_ohm
            pt_percent id_characteristic_spline tap_set_vm_pu""",
    ),
    "trafo3w": TableAccount(
        modelled=f"""pfe_kw i0_percent loss_side shift_mv_degree shift_lv_degree tap_at_star_point
            {for_each(_WINDING, ("hv", "mv", "lv"))} {for_each(_TAP, ["tap"])} {_TAP_TABLES}
            in_service {_LOADING} tap_min tap_max""",
        no_effect=f"""{_TEXT} vector_group vk0_x vkr0_x id_characteristic_spline
            {for_each("vk0_#_percent vkr0_#_percent", ("hv", "mv", "lv"))}""",
    ),
    "impedance": TableAccount(
        modelled="from_bus to_bus rft_pu xft_pu gf_pu bf_pu gt_pu bt_pu sn_mva in_service",
        no_effect=f"{_TEXT} rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
        checked="rtf_pu xtf_pu",
    ),
    "dcline": TableAccount(
        modelled="""from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu max_p_mw
            min_q_from_mvar min_q_to_mvar max_q_from_mvar max_q_to_mvar in_service""",
        no_effect=f"{_TEXT} min_p_mw",
    ),
    "poly_cost": TableAccount(
        modelled="element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        named=dict.fromkeys(
            ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
            Named(Affects.DISPATCH, "MVAr cost nothing"),
        )
        | dict.fromkeys(
            ("redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"),
            Named(Affects.DISPATCH, "only the output has a cost, not its change"),
        ),
    ),
    "pwl_cost": TableAccount(modelled="element et power_type points"),
}

KNOWN_TABLES = frozenset(TABLES).union(
    SERIES_FACTS, DC_GRID, SHUNT_FACTS, CONTROLLERS, CHARACTERISTICS, DESCRIPTIVE
)

# `user_pf_options`, which `runpp` follows and `rundcpp` does not.
OPTIONS = TableAccount(
    modelled="consider_line_temperature trafo_loading",
    no_effect="""algorithm init init_vm_pu init_va_degree init_results max_iteration tolerance_mva
        numba lightsim2grid recycle v_debug only_v_results use_umfpack permc_spec mode delta
        copy_constraints_to_ppc check_connectivity run_control""",
    checked="tdpf_delay_s tdpf_update_r_theta voltage_depend_loads",
    named={
        option: Named(Affects.AC, instead, (default,))
        for option, default, instead in (
            ("ac", True, "the power flow is AC"),
            ("calculate_voltage_angles", True, "phase shifts and va_degree count"),
            ("delta_q", 0, "MVAr limits are not widened"),
            (
                "distributed_slack",
                False,
                "the reference bus balances the power flow unless it is `distributed`",
            ),
            ("enforce_p_lims", False, "p_mw is not cut to its limits"),
            ("enforce_q_lims", False, "MVAr limits hold only with reactive_limits=True"),
            ("neglect_open_switch_branches", False, "a branch open at one end stays energized"),
            ("switch_rx_ratio", 2, "a switch has an R/X of 2"),
            ("tdpf", False, "resistance does not follow the current"),
            ("trafo3w_losses", "hv", "iron losses are on the high-voltage side"),
            ("trafo_model", "t", "transformers have the T model"),
        )
    },
)
