-- The public views. Columns may be added at the end of a view, never changed or taken away.
--
-- The text after a view's first line becomes its COMMENT. A column takes the text after it, or
-- else the comment of the table column that it repeats. Every view starts from `models`, whose row
-- is written last, so a model appears whole or not at all. `parts` are the results that hold a
-- model's rows: the one of its fit, and one for each update.

CREATE VIEW models AS SELECT -- One row per model, with its criteria
    models.model,
    scores.data_id,
    scores.d,
    scores.n,
    scores.n_parameters,
    scores.loglik,
    scores.aic,
    scores.bic,
    scores.gic,
    scores.holdout_loglik,
    models.seconds,
    models.settings,
    scores.method,
    scores.n_holdout,
    scores.n_edges,
    models.seed,
    results.versions,
    models.created,
    scores.holdout_score,
    (SELECT arg_max(row_label, row_index) FROM normalised.data_rows WHERE data_rows.result = coalesce(models.update_result, models.preprocess_result)) AS as_of -- Label of the last row of the data, from which forecasts start; NULL without data
FROM normalised.models
JOIN normalised.scores ON scores.result = coalesce(models.update_result, models.evaluate_result)
JOIN normalised.results ON results.result = models.evaluate_result;

CREATE VIEW edges AS SELECT -- One row per dependent edge; every other edge is independence
    models.model,
    edges.tree,
    edges.var1,
    edges.var2,
    edges.conditioning,
    edges.family,
    edges.rotation,
    edges.params,
    edges.loglik,
    edges.aic,
    edges.tau,
    edges.lower_tail,
    edges.upper_tail,
    edges.df,
    edges.component,
    edges.origin
FROM normalised.edges
JOIN normalised.models ON edges.result = models.fill_result;

CREATE VIEW structure AS SELECT -- One row per column of the lower-triangular R-vine matrix
    models.model,
    vine_columns.position,
    vines.nodes[vine_columns.diagonal] AS diagonal, -- The variable on the column's diagonal
    list_select(vines.nodes, vine_columns.entries) AS entries -- The entries below the diagonal, top to bottom: the last is its partner in tree 1
FROM normalised.vine_columns
JOIN normalised.models ON vine_columns.result = models.fill_result
JOIN normalised.vines ON vines.result = models.fill_result;

CREATE VIEW variables AS SELECT -- One row per observed variable
    models.model,
    variables.variable,
    variables.component,
    data_columns.label,
    variables.position,
    data_columns.discrete
FROM normalised.variables
JOIN normalised.models ON variables.result = models.evaluate_result
LEFT JOIN normalised.data_columns
    ON data_columns.result = models.preprocess_result AND data_columns.variable = variables.variable;

CREATE VIEW margins AS SELECT -- One row per variable that has a pooled or ARMA-GARCH margin
    models.model,
    data_columns.variable,
    data_columns.ar_order,
    data_columns.ma_order,
    data_columns.distribution,
    data_columns.params,
    data_columns.loglik,
    data_columns.param_names
FROM normalised.data_columns
JOIN normalised.models ON data_columns.result = models.preprocess_result
WHERE data_columns.distribution IS NOT NULL;

CREATE VIEW path AS SELECT -- One row per graph on the path of penalties
    models.model,
    path.j,
    path.penalty,
    path.components,
    path.largest,
    path.chosen
FROM normalised.path
JOIN normalised.models ON path.result = models.partition_result;

CREATE VIEW graph_edges AS SELECT -- One row per edge of the chosen graph
    models.model,
    node1.variable AS var1, -- One end of the edge
    node2.variable AS var2, -- The other end
    -graph_edges.precision / sqrt(node1.precision * node2.precision) AS partial_correlation, -- Partial correlation of the normal scores, after any factors, as shrunk by the lasso
    node1.component AS component -- Component that the edge lies in
FROM normalised.graph_edges
JOIN normalised.models ON graph_edges.result = models.partition_result
JOIN normalised.graph_nodes AS node1
    ON node1.result = graph_edges.result AND node1.position = graph_edges.position1
JOIN normalised.graph_nodes AS node2
    ON node2.result = graph_edges.result AND node2.position = graph_edges.position2;

CREATE VIEW data_notes AS SELECT -- What was dropped, filled, flagged or assumed in the data
    models.model,
    data_notes.variable,
    data_notes.rule,
    data_notes.action,
    data_notes.detail
FROM normalised.data_notes
JOIN (SELECT model, preprocess_result AS result FROM normalised.models UNION ALL SELECT model, result FROM normalised.updates) AS parts
    ON parts.result = data_notes.result
JOIN normalised.models ON models.model = parts.model;

CREATE VIEW observations AS SELECT -- One row per cell of the cleaned data
    models.model,
    data_columns.variable,
    data_rows.row_index,
    data_rows.row_label,
    data_rows.holdout,
    observations.value,
    observations.u
FROM normalised.observations
JOIN (SELECT model, preprocess_result AS result FROM normalised.models UNION ALL SELECT model, result FROM normalised.updates) AS parts
    ON parts.result = observations.result
JOIN normalised.models ON models.model = parts.model
JOIN normalised.data_columns
    ON data_columns.result = models.preprocess_result AND data_columns.position = observations.position
JOIN normalised.data_rows
    ON data_rows.result = observations.result AND data_rows.row_index = observations.row_index;

CREATE VIEW tree_counts AS SELECT -- What became of the candidate pairs, by stage and tree
    models.model,
    CASE tree_counts.result WHEN models.fill_result THEN 'fill' ELSE 'components' END AS stage, -- components (Dissmann's trees too) or fill
    tree_counts.tree,
    tree_counts.candidates,
    tree_counts.separated,
    tree_counts.tested,
    tree_counts.fitted,
    tree_counts.dependent,
    tree_counts.loglik
FROM normalised.tree_counts
JOIN normalised.models
    ON tree_counts.result IN (models.fit_components_result, models.fill_result);

CREATE VIEW row_logliks AS SELECT -- The copula log-density of each training and hold-out row
    models.model,
    row_logliks.row_index,
    data_rows.row_label,
    data_rows.holdout,
    row_logliks.loglik,
    row_logliks.loglik_error,
    row_logliks.score
FROM normalised.row_logliks
JOIN (SELECT model, evaluate_result AS result FROM normalised.models UNION ALL SELECT model, result FROM normalised.updates) AS parts
    ON parts.result = row_logliks.result
JOIN normalised.models ON models.model = parts.model
JOIN normalised.data_rows
    ON data_rows.result = if(parts.result = models.evaluate_result, models.preprocess_result, parts.result)
    AND data_rows.row_index = row_logliks.row_index;

CREATE VIEW factors AS SELECT -- The latent factors of a model with dynamics, one row per factor and day
    models.model,
    factor_values.factor,
    factor_values.row_index,
    data_rows.row_label,
    factor_values.value,
    factor_values.volatility
FROM normalised.factor_values
JOIN (SELECT model, evaluate_result AS result FROM normalised.models UNION ALL SELECT model, result FROM normalised.updates) AS parts
    ON parts.result = factor_values.result
JOIN normalised.models ON models.model = parts.model
JOIN normalised.data_rows
    ON data_rows.result = if(parts.result = models.evaluate_result, models.preprocess_result, parts.result)
    AND data_rows.row_index = factor_values.row_index;

CREATE VIEW surprises AS SELECT -- The ten variables that moved most against the model on each hold-out or updated day
    models.model,
    surprises.variable,
    data_rows.row_label,
    surprises.score,
    surprises.row_index
FROM normalised.surprises
JOIN (SELECT model, evaluate_result AS result FROM normalised.models UNION ALL SELECT model, result FROM normalised.updates) AS parts
    ON parts.result = surprises.result
JOIN normalised.models ON models.model = parts.model
JOIN (SELECT model, preprocess_result AS result FROM normalised.models UNION ALL SELECT model, result FROM normalised.updates) AS data_parts
    ON data_parts.model = models.model
JOIN normalised.data_rows
    ON data_rows.result = data_parts.result AND data_rows.row_index = surprises.row_index;

CREATE VIEW joint_tails AS SELECT -- Each variable's 20 crash partners at each level; unlike edges, these figures are unconditional
    models.model,
    joint_tails.variable,
    joint_tails.partner,
    joint_tails.rank,
    joint_tails.level,
    joint_tails.lower,
    joint_tails.upper,
    joint_tails.observed_lower,
    joint_tails.observed_upper
FROM normalised.joint_tails
JOIN normalised.models ON joint_tails.result = models.evaluate_result;

CREATE VIEW sector_tails AS SELECT -- Mean joint tails between each two of the 16 largest sectors
    models.model,
    sector_tails.sector1,
    sector_tails.sector2,
    sector_tails.level,
    sector_tails.pairs,
    sector_tails.lower,
    sector_tails.upper,
    sector_tails.observed_lower,
    sector_tails.observed_upper
FROM normalised.sector_tails
JOIN normalised.models ON sector_tails.result = models.evaluate_result;

CREATE VIEW stages AS SELECT -- The time that each stage of a model took
    models.model,
    results.stage,
    results.seconds,
    results.versions
FROM normalised.results
JOIN normalised.models ON results.result IN (
    models.preprocess_result, models.partition_result, models.fit_components_result,
    models.fill_result, models.evaluate_result
);

CREATE VIEW risk AS SELECT -- Value-at-Risk and expected shortfall of portfolios
    risk.*
FROM normalised.risk;

CREATE VIEW risk_history AS SELECT -- The rows of risk for each as_of, earlier days included
    risk.*
FROM (FROM normalised.risk UNION ALL BY NAME FROM normalised.earlier_risk) AS risk;

CREATE VIEW holdings AS SELECT -- What each portfolio held, on each day that has figures
    holdings.*
FROM normalised.holdings;

CREATE VIEW risk_contributions AS SELECT -- Each holding's part of the figures in risk
    risk_contributions.*
FROM normalised.risk_contributions;

CREATE VIEW backtests AS SELECT -- One-day Value-at-Risk tested on the hold-out days
    backtests.*
FROM normalised.backtests;

CREATE VIEW backtest_days AS SELECT -- The days behind each row of backtests
    backtest_days.*
FROM normalised.backtest_days;
