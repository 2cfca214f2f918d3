"""The keywords of a Dakota input that a conversion reads. `a/b` says that b is another spelling of a."""

from collections.abc import Mapping

type Spellings = Mapping[str, str]  # each spelling's keyword


def spellings(words: str) -> dict[str, str]:
    """Return the keyword of each spelling in a text of `a/b` groups."""
    return {spelling: group.split("/")[0] for group in words.split() for spelling in group.split("/")}


_FORMATS = "annotated custom_annotated freeform header eval_id interface_id exp_id active_only"
_IMPORT = f"import_build_points_file/import_points_file/samples_file {_FORMATS}"

BLOCKS = spellings("environment/strategy method model variables interface responses")
KEYWORDS = {
    "environment": spellings(
        "top_method_pointer/method_pointer tabular_data/tabular_graphics_data graphics output_precision "
        f"tabular_data_file/tabular_graphics_file results_output read_restart write_restart {_FORMATS}"
    ),
    "model": spellings(
        "id_model single/simulation nested surrogate variables_pointer responses_pointer interface_pointer "
        "sub_method_pointer optional_interface_pointer optional_interface_responses_pointer "
        "primary_variable_mapping secondary_variable_mapping primary_response_mapping "
        "secondary_response_mapping identity_response_mapping dace_method_pointer solution_level_control "
        "truth_model_pointer/actual_model_pointer/high_fidelity_model_pointer random_field adapted_basis "
        f"ordered_model_fidelities/model_fidelity_sequence active_subspace/subspace {_IMPORT}"
    ),
    "interface": spellings(
        "id_interface analysis_drivers analysis_components input_filter output_filter fork system direct "
        "python matlab scilab grid plugin algebraic_mappings parameters_file results_file parameters_format "
        "results_format standard aprepro/dprepro json labeled file_tag file_save work_directory named "
        "directory_tag/dir_tag directory_save/dir_save link_files copy_files replace verbatim batch "
        "allow_existing_results failure_capture abort retry recover continuation deactivate "
        "active_set_vector evaluation_cache restart_file asynchronous evaluation_concurrency "
        "analysis_concurrency evaluation_servers template_directory template_files copy"
    ),
    "responses": spellings(
        "id_responses descriptors/response_descriptors metadata sense simulation_variance "
        "objective_functions/num_objective_functions response_functions/num_response_functions "
        "calibration_terms/least_squares_terms/num_least_squares_terms lengths "
        "scalars/scalar_objectives/num_scalar_objectives/scalar_calibration_terms/scalar_responses/"
        "num_scalar_responses fields/field_objectives/num_field_objectives/field_calibration_terms/"
        "field_responses/num_field_responses num_coordinates_per_field read_field_coordinates "
        "weights/multi_objective_weights/calibration_weights/least_squares_weights "
        "nonlinear_inequality_constraints/num_nonlinear_inequality_constraints "
        "nonlinear_equality_constraints/num_nonlinear_equality_constraints "
        "lower_bounds/nonlinear_inequality_lower_bounds upper_bounds/nonlinear_inequality_upper_bounds "
        "targets/nonlinear_equality_targets "
        "scales/primary_scales/objective_function_scales/calibration_term_scales/least_squares_term_scales/"
        "nonlinear_inequality_scales/nonlinear_equality_scales "
        "scale_types/primary_scale_types/objective_function_scale_types/calibration_term_scale_types/"
        "nonlinear_inequality_scale_types/nonlinear_equality_scale_types "
        "calibration_data calibration_data_file/least_squares_data_file/scalar_data_file data_directory "
        f"num_experiments num_config_variables experiment_variance_type/variance_type interpolate {_FORMATS} "
        "no_gradients numerical_gradients analytic_gradients mixed_gradients id_analytic_gradients "
        "id_numerical_gradients method_source dakota vendor ignore_bounds relative absolute bounds "
        "interval_type forward central fd_step_size/fd_gradient_step_size/fd_hessian_step_size no_hessians "
        "numerical_hessians quasi_hessians analytic_hessians mixed_hessians id_analytic_hessians "
        "id_numerical_hessians id_quasi_hessians bfgs sr1 damped"
    ),
    "variables": spellings(
        "id_variables active all design uncertain aleatory epistemic state mixed relaxed "
        "uncertain_correlation_matrix linear_inequality_constraint_matrix linear_inequality_lower_bounds "
        "linear_inequality_upper_bounds linear_inequality_scale_types linear_inequality_scales "
        "linear_equality_constraint_matrix linear_equality_targets linear_equality_scale_types "
        "linear_equality_scales"
    ),
}

_BOUNDS = "lower_bounds upper_bounds"
_SET = "elements_per_variable/num_set_values elements/set_values categorical adjacency_matrix"
_TRIAL = "probability_per_trial/prob_per_trial"
_INTERVALS = f"num_intervals interval_probabilities/interval_probs/range_probabilities/range_probs {_BOUNDS}"
# In the order of the parameters file: each kind's role, the stem of its default descriptors, and its own
# keywords. A kind whose stem has a * has a list of each of the SET_TYPES.
VARIABLE_KINDS = {
    "continuous_design": ("design", "cdv", f"{_BOUNDS} scale_types scales"),
    "discrete_design_range": ("design", "ddriv", _BOUNDS),
    "discrete_design_set": ("design", "dds*v", _SET),
    "normal_uncertain": ("aleatory", "nuv", f"means std_deviations {_BOUNDS}"),
    "lognormal_uncertain": (
        "aleatory",
        "lnuv",
        f"means std_deviations error_factors lambdas zetas {_BOUNDS}",
    ),
    "uniform_uncertain": ("aleatory", "uuv", _BOUNDS),
    "loguniform_uncertain": ("aleatory", "luuv", _BOUNDS),
    "triangular_uncertain": ("aleatory", "tuv", f"modes {_BOUNDS}"),
    "exponential_uncertain": ("aleatory", "euv", "betas"),
    "beta_uncertain": ("aleatory", "beuv", f"alphas betas {_BOUNDS}"),
    "gamma_uncertain": ("aleatory", "gauv", "alphas betas"),
    "gumbel_uncertain": ("aleatory", "guuv", "alphas betas"),
    "frechet_uncertain": ("aleatory", "fuv", "alphas betas"),
    "weibull_uncertain": ("aleatory", "wuv", "alphas betas"),
    "histogram_bin_uncertain": (
        "aleatory",
        "hbuv",
        "pairs_per_variable/num_pairs abscissas ordinates counts",
    ),
    "poisson_uncertain": ("aleatory", "puv", "lambdas"),
    "binomial_uncertain": ("aleatory", "biuv", f"{_TRIAL} num_trials"),
    "negative_binomial_uncertain": ("aleatory", "nbuv", f"{_TRIAL} num_trials"),
    "geometric_uncertain": ("aleatory", "geuv", _TRIAL),
    "hypergeometric_uncertain": ("aleatory", "hguv", "total_population selected_population num_drawn"),
    "histogram_point_uncertain": ("aleatory", "hp*uv", "pairs_per_variable/num_pairs abscissas counts"),
    "continuous_interval_uncertain": ("epistemic", "ciuv", _INTERVALS),
    "discrete_interval_uncertain": ("epistemic", "diuv", _INTERVALS),
    "discrete_uncertain_set": ("epistemic", "dus*v", f"{_SET} set_probabilities/set_probs"),
    "continuous_state": ("state", "csv", _BOUNDS),
    "discrete_state_range": ("state", "dsriv", _BOUNDS),
    "discrete_state_set": ("state", "dss*v", _SET),
}
SET_TYPES = ("integer", "string", "real")
KIND_SPELLINGS = {kind: kind for kind in VARIABLE_KINDS} | {
    "interval_uncertain": "continuous_interval_uncertain"
}
KIND_KEYWORDS = {
    kind: spellings(f"{own} descriptors initial_point/initial_state")
    for kind, (*_, own) in VARIABLE_KINDS.items()
}
# Older inputs write cdv_lower_bounds and the like.
OLD_PREFIXES = {f"{stem}_": kind for kind, (_, stem, _) in VARIABLE_KINDS.items()} | {
    "ddv_": "discrete_design_range",
    "dsv_": "discrete_state_range",
    "buv_": "beta_uncertain",
    "huv_bin_": "histogram_bin_uncertain",
    "iuv_": "continuous_interval_uncertain",
}

_LEVELS = (
    "response_levels num_response_levels probability_levels num_probability_levels reliability_levels "
    "num_reliability_levels gen_reliability_levels num_gen_reliability_levels compute probabilities "
    "reliabilities gen_reliabilities system series parallel distribution cumulative complementary "
    "final_moments none standard central"
)
_SAMPLES = (
    "samples/initial_samples sample_type lhs/incremental_lhs random/incremental_random variance_based_decomp"
)
_REFINED = "probability_refinement/sample_refinement importance/import adapt_import mm_adapt_import"
_EXPANSION = (
    f"{_LEVELS} {_IMPORT} {_REFINED} samples_on_emulator/samples variance_based_decomp quadrature_order "
    "sparse_grid_level expansion_order collocation_points collocation_ratio expansion_samples least_squares "
    "p_refinement h_refinement piecewise"
)
_SUB_METHODS = (
    "method_pointer/approx_method_pointer method_pointer_list global_method_pointer local_method_pointer "
    "approx_model_pointer"
)
_OPTIMIZER = " ".join(
    [*(word for word in KEYWORDS["variables"] if word.startswith("linear")), _SUB_METHODS, _IMPORT]
)
LOCAL_OPTIMIZERS = spellings(
    "asynch_pattern_search/coliny_apps coliny_cobyla coliny_pattern_search coliny_solis_wets conmin_frcg "
    "conmin_mfd conmin dot_bfgs dot_frcg dot_mmfd dot_slp dot_sqp dot mesh_adaptive_search nlpql_sqp "
    "nonlinear_cg npsol_sqp nowpac snowpac optpp_cg optpp_fd_newton optpp_newton optpp_pds optpp_q_newton "
    "rol surrogate_based_local nl2sol nlssol_sqp optpp_g_newton branch_and_bound"
)
GLOBAL_OPTIMIZERS = spellings(
    "coliny_direct coliny_ea efficient_global genie_direct genie_opt_darts ncsu_direct soga multi_start "
    "hybrid surrogate_based_global sgopt_pga_real sgopt_pga_int"
)
_MULTILEVEL = (
    "multilevel_sampling/multilevel_mc/mlmc multifidelity_sampling/multifidelity_mc/mfmc multilevel_blue "
    "multilevel_multifidelity_sampling/multilevel_multifidelity_mc/mlmfmc "
    "approximate_control_variate/acv_sampling multilevel_polynomial_chaos multifidelity_polynomial_chaos "
    "multifidelity_stoch_collocation multilevel_function_train multifidelity_function_train"
)
LIKE_AUTO = spellings(
    f"{_MULTILEVEL} adaptive_sampling gpais pof_darts rkd_darts function_train surrogate_based_uq"
)
# Each method's own keywords.
METHOD_KEYWORDS = {
    "sampling": f"{_LEVELS} {_SAMPLES} low_discrepancy/qmc refinement_samples wilks",
    "local_reliability": f"{_LEVELS} {_REFINED} mpp_search x_taylor_mean u_taylor_mean "
    "x_taylor_mpp u_taylor_mpp x_two_point u_two_point x_multi_point u_multi_point no_approx sqp nip "
    "integration first_order second_order",
    "global_reliability": f"{_LEVELS} {_IMPORT} x_gaussian_process/x_kriging u_gaussian_process/u_kriging",
    "importance_sampling": f"{_LEVELS} {_REFINED} samples/initial_samples",
    "polynomial_chaos": _EXPANSION,
    "stoch_collocation": _EXPANSION,
    "dace": f"{_SAMPLES} grid oas oa_lhs box_behnken central_composite symbols",
    "fsu_quasi_mc": f"{_SAMPLES} halton hammersley",
    "fsu_cvt": _SAMPLES,
    "psuade_moat": "samples partitions",
    "list_parameter_study": f"list_of_points {_IMPORT}",
    "vector_parameter_study": "final_point step_vector num_steps",
    "centered_parameter_study": "step_vector steps_per_variable/deltas_per_variable",
    "multidim_parameter_study": "partitions",
    "bayes_calibration": "chain_samples/samples calibrate_error_multipliers model_discrepancy",
    **dict.fromkeys(
        ["global_interval_est", "local_interval_est", "global_evidence", "local_evidence"], _LEVELS
    ),
    **dict.fromkeys(LIKE_AUTO.values(), f"{_LEVELS} variance_based_decomp"),
    **dict.fromkeys([*LOCAL_OPTIMIZERS.values(), *GLOBAL_OPTIMIZERS.values()], _OPTIMIZER),
    **dict.fromkeys(
        ["moga", "pareto_set", "richardson_extrap", "external_python", "dl_solver"], _SUB_METHODS
    ),
}
METHOD_SPELLINGS = {name: name for name in METHOD_KEYWORDS} | LIKE_AUTO | LOCAL_OPTIMIZERS
OF_EVERY_METHOD = (
    "id_method model_pointer seed fixed_seed max_iterations max_function_evaluations convergence_tolerance "
    "output debug verbose normal quiet silent"
)
