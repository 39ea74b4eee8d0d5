-- The tables of format 2. A change to a released format, here or in views.sql, needs a migration
-- in schema.py. A column that older stores lack stands last in its table and allows NULL.
--
-- The text after a table's first line, and after each column, becomes its COMMENT. Positions,
-- rows and trees count from 1. Every table with a `result` column holds rows that are written once
-- and shared by all models that use that result. There are no key constraints: their indexes
-- would be loaded by every connection.

CREATE TABLE normalised.format ( -- One row, which marks this file as a vinestore store
    version INTEGER NOT NULL -- Version of the layout of these tables
);

CREATE TABLE normalised.results ( -- One row per stored result of a stage
    result BIGINT NOT NULL, -- Hash of the stage's input and settings
    stage VARCHAR NOT NULL, -- preprocess, partition, fit_components, fill, evaluate or update
    seconds DOUBLE, -- Time that the stage's work took when it was done; NULL if unknown
    versions VARCHAR NOT NULL -- Versions of the libraries that did the work, as JSON
);

CREATE TABLE normalised.models ( -- One row per finished model, naming the results that make it up
    model VARCHAR NOT NULL, -- Name of the model
    preprocess_result BIGINT, -- Its data and margins; NULL for a model without data
    partition_result BIGINT, -- Its path and graph, if any
    fit_components_result BIGINT, -- Its components, or a baseline's arrays
    fill_result BIGINT, -- Its whole vine, if it is one
    evaluate_result BIGINT NOT NULL, -- Its variables and scores
    seconds DOUBLE, -- Seconds of real work over all stages, reused ones at their original cost
    settings VARCHAR NOT NULL, -- Every setting of the fit, as JSON: settings ->> 'fill_level'
    seed BIGINT, -- Seed of the fit
    created TIMESTAMP NOT NULL, -- When the model was stored, in UTC
    update_result BIGINT, -- Its latest update, which has its current scores; NULL without any
    cleaning VARCHAR -- The state of cleaning after that update, with the last prices, as JSON
);

CREATE TABLE normalised.updates ( -- The updates of each model; their results hold the new rows alone
    model VARCHAR NOT NULL, -- Name of the model
    position INTEGER NOT NULL, -- Number of the update
    result BIGINT NOT NULL -- Its result, whose rows continue those of the preprocess and evaluate results
);

CREATE TABLE normalised.steps ( -- The stages last run under each name, finished or not
    model VARCHAR NOT NULL, -- Name of the model
    stage VARCHAR NOT NULL, -- Name of the stage
    result BIGINT NOT NULL, -- Its result
    settings VARCHAR NOT NULL, -- The settings up to this stage, as JSON
    replacing BOOLEAN NOT NULL -- Whether the run may replace a finished model of this name
);

CREATE TABLE normalised.datasets ( -- One row per data set
    result BIGINT NOT NULL, -- The preprocess result
    kind VARCHAR NOT NULL, -- prices, returns, observations or copula
    cleaning VARCHAR -- What cleaning must remember for later rows, as JSON; NULL if not known
);

CREATE TABLE normalised.data_rows ( -- The rows of a data set
    result BIGINT NOT NULL, -- The preprocess result
    row_index INTEGER NOT NULL, -- Number of the row, from 1, oldest first
    row_label VARCHAR NOT NULL, -- ISO date of the row, or else its label
    holdout BOOLEAN NOT NULL -- Whether the row was kept out of every fit
);

CREATE TABLE normalised.data_columns ( -- The variables of a data set, with their margins
    result BIGINT NOT NULL, -- The preprocess result
    position INTEGER NOT NULL, -- Position of the column in the data
    variable VARCHAR NOT NULL, -- Name of the variable
    label VARCHAR, -- Its sector or other group, if labels were given
    ar_order INTEGER, -- Autoregressive order of the mean
    ma_order INTEGER, -- Moving-average order of the mean
    distribution VARCHAR, -- Distribution of the shocks: normal, t or skewt (Hansen's)
    params DOUBLE[], -- Parameters of the margin, for log returns or changes of levels, in the order of param_names
    param_names VARCHAR[], -- Names of the parameters; those of a pooled margin begin with pool
    loglik DOUBLE, -- Log-likelihood of the margin on the training rows
    last_price DOUBLE, -- Its price on the last row, at which shares are valued
    discrete BOOLEAN -- Whether its tied values count as intervals of u in the likelihoods
);

CREATE TABLE normalised.observations ( -- The cells of a data set; a missing cell has no row
    result BIGINT NOT NULL, -- The preprocess result
    row_index INTEGER NOT NULL, -- Number of the row
    position INTEGER NOT NULL, -- Position of the column in the data
    value DOUBLE NOT NULL, -- Log return for prices and returns, change for levels, otherwise the value as given
    u DOUBLE NOT NULL -- The value on the copula scale
);

CREATE TABLE normalised.data_notes ( -- What reading and cleaning did to a data set
    result BIGINT NOT NULL, -- The preprocess result
    position INTEGER NOT NULL, -- Number of the note
    variable VARCHAR, -- The variable concerned; NULL for the whole table
    rule VARCHAR NOT NULL, -- The rule that applied
    action VARCHAR NOT NULL, -- What was done, such as dropped, filled, flagged or assumed
    detail VARCHAR NOT NULL -- The finding in words
);

CREATE TABLE normalised.path ( -- The graphs along a path of penalties
    result BIGINT NOT NULL, -- The partition result
    j INTEGER NOT NULL, -- Number of the graph, from 1 for the empty one
    penalty DOUBLE NOT NULL, -- Penalty of the graphical lasso
    components INTEGER NOT NULL, -- Number of connected components, single variables included
    largest INTEGER NOT NULL, -- Variables in the largest component
    chosen BOOLEAN NOT NULL -- Whether the model uses this graph
);

CREATE TABLE normalised.graph_nodes ( -- The variables of a chosen graph
    result BIGINT NOT NULL, -- The partition result
    position INTEGER NOT NULL, -- Position of the variable in the graph
    variable VARCHAR NOT NULL, -- Name of the variable
    component INTEGER NOT NULL, -- Component of the graph, numbered from 1 by descending size
    precision DOUBLE NOT NULL -- Diagonal entry of the precision matrix
);

CREATE TABLE normalised.graph_edges ( -- The edges of a chosen graph
    result BIGINT NOT NULL, -- The partition result
    position1 INTEGER NOT NULL, -- Position of the first variable in the graph
    position2 INTEGER NOT NULL, -- Position of the second
    precision DOUBLE NOT NULL -- Their entry of the precision matrix
);

CREATE TABLE normalised.vines ( -- One row per vine, or per set of factor trees
    result BIGINT NOT NULL, -- The partition, fit_components or fill result
    nodes VARCHAR[] NOT NULL, -- Names of the observed variables, then of the latent factors
    n_latent INTEGER NOT NULL -- Number of latent factors
);

CREATE TABLE normalised.vine_columns ( -- The columns of a vine's matrix; ragged before the fill
    result BIGINT NOT NULL, -- The fit_components or fill result
    position INTEGER NOT NULL, -- Number of the column in the lower-triangular matrix, from 1
    diagonal INTEGER NOT NULL, -- The diagonal variable, as a position in vines.nodes
    entries INTEGER[] NOT NULL -- The entries below it, top to bottom, as such positions
);

-- Edges hold names, not positions: looking up millions of conditioning variables in a view takes
-- a second and half a gigabyte per query, and dictionary compression stores them as positions.
CREATE TABLE normalised.edges ( -- The dependent edges of a vine
    result BIGINT NOT NULL, -- The partition, fit_components or fill result
    position INTEGER NOT NULL, -- Number of the edge in its vine
    tree INTEGER NOT NULL, -- Tree of the edge, from 1, factor trees included
    var1 VARCHAR NOT NULL, -- First argument of the pair copula
    var2 VARCHAR NOT NULL, -- Second argument; may be a latent factor, such as @market
    conditioning VARCHAR[] NOT NULL, -- Variables that the pair is conditioned on; empty in tree 1
    family VARCHAR NOT NULL, -- Family of the pair copula
    rotation INTEGER NOT NULL, -- 0, 90, 180 or 270 degrees, as in pyvinecopulib
    params DOUBLE[] NOT NULL, -- Parameters, in pyvinecopulib's order
    loglik DOUBLE, -- Training log-likelihood, with latent factors at their proxies; NULL if unknown
    aic DOUBLE, -- AIC of the pair copula: -2 loglik + 2 per parameter
    tau DOUBLE, -- Kendall's tau of the pair copula; conditional above tree 1
    lower_tail DOUBLE, -- Lower tail dependence coefficient; conditional above tree 1
    upper_tail DOUBLE, -- Upper tail dependence coefficient; conditional above tree 1
    df DOUBLE, -- Degrees of freedom of the families student, student_clayton and scale, otherwise NULL
    component INTEGER, -- Component that the edge lies in; NULL unless its origin is component
    origin VARCHAR NOT NULL -- What made the edge: factor, component, fill, dissmann, given or import
);

CREATE TABLE normalised.tree_counts ( -- What became of the candidate pairs of each tree
    result BIGINT NOT NULL, -- The fit_components or fill result
    tree INTEGER NOT NULL, -- Tree, from 1, factor trees included
    candidates BIGINT NOT NULL, -- Pairs that the proximity condition allows
    separated BIGINT NOT NULL, -- Pairs that the graph made independent without a fit
    tested BIGINT NOT NULL, -- Pairs put to the test of independence
    fitted BIGINT NOT NULL, -- Pairs fitted by maximum likelihood
    dependent BIGINT NOT NULL, -- Dependent edges kept
    loglik DOUBLE NOT NULL -- Log-likelihood that those edges add
);

CREATE TABLE normalised.arrays ( -- Named arrays: a baseline's parameters, the factors' proxies
    result BIGINT NOT NULL, -- The result that the array belongs to
    name VARCHAR NOT NULL, -- Name of the array
    dtype VARCHAR NOT NULL, -- NumPy's name for the type of its numbers
    shape BIGINT[] NOT NULL, -- Its shape
    elements DOUBLE[] NOT NULL -- Its numbers, last index fastest
);

CREATE TABLE normalised.scores ( -- One row per evaluated copula
    result BIGINT NOT NULL, -- The evaluate result
    digest BIGINT NOT NULL, -- Hash of the copula, its graph and its data, equal for equal models
    method VARCHAR NOT NULL, -- cluster, dissmann, a baseline's name, or import
    baseline BOOLEAN NOT NULL, -- Whether the copula is a baseline, held as arrays, or a vine
    data_id VARCHAR, -- Hash of the copula data and the hold-out split; models compare if it is equal
    d INTEGER NOT NULL, -- Number of observed variables
    n INTEGER, -- Number of training rows
    n_holdout INTEGER, -- Number of hold-out rows
    n_edges INTEGER NOT NULL, -- Number of dependent edges; 0 for a baseline
    n_parameters BIGINT NOT NULL, -- Number of copula parameters
    loglik DOUBLE, -- Copula log-density summed over the training rows, latent factors integrated out
    aic DOUBLE, -- -2 loglik + 2 p, for p parameters; lower is better
    bic DOUBLE, -- -2 loglik + log(n) p
    gic DOUBLE, -- -2 loglik + log(log(n)) log(p) p
    holdout_loglik DOUBLE, -- Copula log-density summed over the hold-out rows; NULL without any
    holdout_score DOUBLE -- Log density of each hold-out day's log returns given the days before, summed; NULL if not computed
);

CREATE TABLE normalised.variables ( -- The observed variables of an evaluated copula
    result BIGINT NOT NULL, -- The evaluate result
    position INTEGER NOT NULL, -- Position in the model's variables, from 1
    variable VARCHAR NOT NULL, -- Name of the variable
    component INTEGER -- Its component, numbered from 1 by descending size; NULL without a graph
);

CREATE TABLE normalised.row_logliks ( -- The log-density of each row under an evaluated copula
    result BIGINT NOT NULL, -- The evaluate result
    row_index INTEGER NOT NULL, -- Number of the row, from 1, oldest first
    loglik DOUBLE NOT NULL, -- Copula log-density of the row, latent factors integrated out
    loglik_error DOUBLE, -- Monte Carlo standard error of loglik; NULL without group factors or discrete variables
    score DOUBLE -- Log-density of a hold-out day's log returns given the days before
);

CREATE TABLE normalised.factor_values ( -- The latent factors of a model with dynamics, day by day
    result BIGINT NOT NULL, -- The evaluate result
    row_index INTEGER NOT NULL, -- Number of the row, from 1, oldest first
    position INTEGER NOT NULL, -- Number of the factor, which is also its tree
    factor VARCHAR NOT NULL, -- Name of the factor: @market, @volatility, @group1, ...
    value DOUBLE NOT NULL, -- Its mean given the day and those before, in long-run standard deviations
    volatility DOUBLE NOT NULL -- Its standard deviation as forecast on the eve, in the same unit
);

CREATE TABLE normalised.surprises ( -- The ten variables that moved most against the model on each day after the training rows
    result BIGINT NOT NULL, -- The evaluate result
    row_index INTEGER NOT NULL, -- Number of the row, from 1, oldest first
    variable VARCHAR NOT NULL, -- Name of the variable
    score DOUBLE NOT NULL -- Normal score of its move, given its volatility and all other variables that day; negative if lower than expected
);

CREATE TABLE normalised.joint_tails ( -- The variables that crash most often with each variable
    result BIGINT NOT NULL, -- The evaluate result
    variable VARCHAR NOT NULL, -- Name of the variable
    partner VARCHAR NOT NULL, -- Name of another variable
    rank INTEGER NOT NULL, -- The partner's place by lower, from 1, for this variable and level
    level DOUBLE NOT NULL, -- Share of days that count as the worst or the best: 0.05 or 0.01
    lower DOUBLE NOT NULL, -- The model's chance that the partner is in its worst days, given only that the variable is
    upper DOUBLE NOT NULL, -- The same for the best days
    observed_lower DOUBLE, -- That share of the variable's worst training rows, among those that have the partner; NULL without any
    observed_upper DOUBLE -- The same for its best training rows
);

CREATE TABLE normalised.sector_tails ( -- Mean joint tails between each two of the 16 largest sectors
    result BIGINT NOT NULL, -- The evaluate result
    sector1 VARCHAR NOT NULL, -- A label
    sector2 VARCHAR NOT NULL, -- The same label, or one that sorts after it
    level DOUBLE NOT NULL, -- Share of days that count as the worst or the best: 0.05 or 0.01
    pairs INTEGER NOT NULL, -- Pairs of variables in the mean: all, or a random 200
    lower DOUBLE NOT NULL, -- The model's chance that one of a pair is in its worst days, given only that the other is
    upper DOUBLE NOT NULL, -- The same for the best days
    observed_lower DOUBLE, -- That share in the training rows, over the same pairs
    observed_upper DOUBLE -- The same for the best days
);

CREATE TABLE normalised.risk ( -- Value-at-Risk and expected shortfall of portfolios
    model VARCHAR NOT NULL, -- Name of the model
    portfolio VARCHAR NOT NULL, -- Name of the portfolio
    scenario VARCHAR NOT NULL, -- The stress that the figures assume; empty text for none
    horizon INTEGER NOT NULL, -- Days ahead
    level DOUBLE NOT NULL, -- Confidence level, such as 0.99
    value_at_risk DOUBLE, -- Value-at-Risk: a loss is positive, in the units of the weights
    value_at_risk_error DOUBLE, -- Monte Carlo standard error of value_at_risk
    shortfall DOUBLE, -- Expected shortfall: the mean loss beyond the Value-at-Risk
    shortfall_error DOUBLE, -- Monte Carlo standard error of shortfall
    n_scenarios BIGINT, -- Number of simulated scenarios
    seed BIGINT, -- Seed of the simulation
    as_of VARCHAR, -- Last day of the data, from which the forecast starts
    value DOUBLE, -- Net value of the portfolio with its cash, in the unit of the losses
    unit VARCHAR, -- What its numbers counted: money, shares (valued at the prices of as_of) or sensitivity
    skipped_share DOUBLE, -- Share of the gross value in names that were skipped; NULL if not known
    stress_loss DOUBLE, -- Mean loss under the stress; NULL without one
    notes VARCHAR -- What was assumed or left out of the portfolio
);

CREATE TABLE normalised.earlier_risk ( -- Rows of risk whose place was taken by those of another day
    model VARCHAR NOT NULL, -- Name of the model
    portfolio VARCHAR NOT NULL, -- Name of the portfolio
    scenario VARCHAR NOT NULL, -- The stress that the figures assume; empty text for none
    horizon INTEGER NOT NULL, -- Days ahead
    level DOUBLE NOT NULL, -- Confidence level, such as 0.99
    value_at_risk DOUBLE, -- Value-at-Risk: a loss is positive, in the units of the weights
    value_at_risk_error DOUBLE, -- Monte Carlo standard error of value_at_risk
    shortfall DOUBLE, -- Expected shortfall: the mean loss beyond the Value-at-Risk
    shortfall_error DOUBLE, -- Monte Carlo standard error of shortfall
    n_scenarios BIGINT, -- Number of simulated scenarios
    seed BIGINT, -- Seed of the simulation
    as_of VARCHAR, -- Last day of the data, from which the forecast starts
    value DOUBLE, -- Net value of the portfolio with its cash, in the unit of the losses
    unit VARCHAR, -- What its numbers counted: money, shares (valued at the prices of as_of) or sensitivity
    skipped_share DOUBLE, -- Share of the gross value in names that were skipped; NULL if not known
    stress_loss DOUBLE, -- Mean loss under the stress; NULL without one
    notes VARCHAR -- What was assumed or left out of the portfolio
);

CREATE TABLE normalised.holdings ( -- What each portfolio held, on each day that has figures
    model VARCHAR NOT NULL, -- Name of the model
    portfolio VARCHAR NOT NULL, -- Name of the portfolio
    as_of VARCHAR NOT NULL, -- Last day of the data
    variable VARCHAR NOT NULL, -- Name of the holding
    weight DOUBLE NOT NULL, -- Its value; negative for a short position
    shares DOUBLE, -- Its number of shares, if the portfolio was given in shares
    latest BOOLEAN NOT NULL -- Whether this is the book that the name now stands for
);

CREATE TABLE normalised.risk_contributions ( -- Each holding's part of the figures in risk
    model VARCHAR NOT NULL, -- Name of the model
    portfolio VARCHAR NOT NULL, -- Name of the portfolio
    scenario VARCHAR NOT NULL, -- The stress that the figures assume; empty text for none
    horizon INTEGER NOT NULL, -- Days ahead
    level DOUBLE NOT NULL, -- Confidence level, such as 0.99
    variable VARCHAR NOT NULL, -- Name of the holding
    weight DOUBLE, -- Its weight; negative for a short position
    value_at_risk DOUBLE, -- Its contribution to the Value-at-Risk; these sum to the total
    value_at_risk_error DOUBLE, -- Monte Carlo standard error of that contribution
    shortfall DOUBLE, -- Its contribution to the expected shortfall; these sum to the total
    shortfall_error DOUBLE -- Monte Carlo standard error of that contribution
);

CREATE TABLE normalised.backtests ( -- One-day Value-at-Risk tested on the hold-out days
    model VARCHAR NOT NULL, -- Name of the model
    portfolio VARCHAR NOT NULL, -- Name of the portfolio
    level DOUBLE NOT NULL, -- Confidence level, such as 0.99
    days INTEGER, -- Number of days tested
    exceedances INTEGER, -- Days on which the loss exceeded the Value-at-Risk
    expected DOUBLE, -- Exceedances expected of a correct model
    kupiec_p DOUBLE, -- p-value of Kupiec's test that their number is right
    independence_p DOUBLE, -- p-value of the test that they do not come in runs
    christoffersen_p DOUBLE, -- p-value of Christoffersen's test of both together
    traffic_light VARCHAR, -- Basel zone: green, yellow or red
    n_scenarios BIGINT, -- Number of simulated scenarios
    seed BIGINT, -- Seed of the simulation
    quantile_loss DOUBLE, -- Mean quantile loss of the Value-at-Risk; lower is better
    garch_loss DOUBLE, -- The same for a GJR-GARCH of the portfolio's own returns
    ewma_loss DOUBLE, -- The same for historical simulation, rescaled by an EWMA volatility
    garch_p DOUBLE, -- p-value of the test that quantile_loss and garch_loss differ only by chance
    ewma_p DOUBLE, -- p-value of the test that quantile_loss and ewma_loss differ only by chance
    shortfall_ratio DOUBLE, -- Losses beyond the Value-at-Risk over their forecast shortfalls
    shortfall_p DOUBLE, -- p-value of Du and Escanciano's test against a shortfall that is too low
    refit INTEGER -- Days between refits in a walk forward; NULL if the parameters stayed fixed
);

CREATE TABLE normalised.backtest_days ( -- The days behind each row of backtests
    model VARCHAR NOT NULL, -- Name of the model
    portfolio VARCHAR NOT NULL, -- Name of the portfolio
    level DOUBLE NOT NULL, -- Confidence level, such as 0.99
    position INTEGER NOT NULL, -- Number of the day among the hold-out days
    day VARCHAR, -- ISO date, or else the row's label
    loss DOUBLE, -- The day's loss; negative for a gain
    value_at_risk DOUBLE, -- Value-at-Risk forecast on the eve of the day
    shortfall DOUBLE, -- Expected shortfall forecast on the eve of the day
    exceeded BOOLEAN, -- Whether the loss exceeded the Value-at-Risk
    garch_var DOUBLE, -- The GJR-GARCH rival's Value-at-Risk
    ewma_var DOUBLE -- The EWMA rival's Value-at-Risk
);
