# A study is one question to the data: its keys, where its rows are, and how to read its answer.

# What every `dn_*` model function ends in. Under `dn_plan()`, the study is returned and not run.
ask <- function(study) {
  if (is_planning()) study else run_study(study)
}

# `own` holds the keys that the function sets and `given` the caller's `...`.
# `clauses` holds the unevaluated `subset`, `weights`, `offset` and `cluster`, whose names are sought in `scope`.
new_study <- function(class, call, formula, data, own, given, clauses, scope) {
  if (missing(formula) || missing(data)) {
    refuse("a study needs a formula, and `data`: a data frame, or the sites from `dn_connect()`")
  }
  check_data(data)
  check_keys(given, c(names(own), "model"))
  formula <- as_formula(formula, scope)
  keys <- merge_keys(if (inherits(data, "dn_sites")) data$keys, c(own, given))
  study <- list(class = class, call = call, formula = formula, out = keys[["out"]], constants = list())
  study$keys <- keys[names(keys) != "out"]
  study[[if (is.data.frame(data)) "frame" else "sites"]] <- data
  study <- with_clauses(study, lapply(clauses, unquote, scope), scope)
  study <- if (is.data.frame(data)) on_frame(study, scope) else study
  structure(with_model(study), class = "dn_study")
}

check_data <- function(data) {
  if (!is.data.frame(data) && !inherits(data, "dn_sites")) {
    refuse("`data` must be a data frame or the sites from `dn_connect()`, and this is a ", class(data)[1])
  }
}

check_keys <- function(given, taken = character()) {
  if (length(given) > 0 && !is_named(given)) {
    refuse("each further argument needs the name of a scenario key, as in `errors = \"robust\"`")
  }
  if (length(twice <- unique(names(given)[duplicated(names(given))])) > 0) {
    refuse(quoted(twice), " is given twice. Keep one")
  }
  if (length(clash <- intersect(names(given), taken)) > 0) {
    refuse(quoted(clash), " follows from the function and its other arguments. Leave it out")
  }
}

as_formula <- function(formula, scope) {
  if (is_text(formula)) {
    formula <- tryCatch(str2lang(formula), error = function(error) NULL)
  }
  if (!is_call_to(formula, "~")) {
    refuse("`formula` must be a formula, such as `died ~ arm + age`")
  }
  scope <- environment(formula) %||% scope
  stats::as.formula(unquote(formula, scope), scope)
}

# Later keys replace earlier ones, except that those for single columns add up.
merge_keys <- function(earlier, later) {
  keys <- as.list(earlier)
  for (name in names(later)) {
    value <- later[[name]]
    if (name %in% c("levels", "baseline", "derive") && is_named(value)) {
      value <- c(as.list(value), as.list(keys[[name]])[setdiff(names(keys[[name]]), names(value))])
    }
    keys[[name]] <- value
  }
  keys
}

with_clauses <- function(study, clauses, scope) {
  terms <- summands(right_side(study$formula))
  is_cluster <- vapply(terms, function(term) is_call_to(translate(term), "cluster") && length(term) == 2, NA)
  if (sum(is_cluster, !is.null(clauses$cluster)) > 1) {
    refuse("a model can have one cluster. Keep one")
  }
  if (any(is_cluster)) {
    clauses$cluster <- terms[is_cluster][[1]][[2]]
  }
  if (!is.null(clauses$offset)) {
    offset <- if (is.character(clauses$offset)) as.name(clauses$offset) else clauses$offset
    terms <- c(terms, call("offset", offset))
    is_cluster <- c(is_cluster, FALSE)
  }
  study$formula <- with_summands(study$formula, terms[!is_cluster])
  study <- with_subset(study, clauses$subset, scope)
  study <- with_column_key(study, "weight", clauses$weights, scope)
  with_column_key(study, "cluster", clauses$cluster, scope)
}

# The sites work out a subset, unless it reaches into R's objects, as `patients$age > 60` does.
with_subset <- function(study, subset, scope) {
  if (is.numeric(subset) || is_call_to(subset, c(":", "c", "-", "which"))) {
    refuse("`subset` must be true or false for each row, as in `age >= 60`, and cannot list the rows' numbers")
  }
  if (any(c("$", "[", "[[") %in% all.names(subset))) {
    study <- with_column_key(study, "subset", subset, scope)
    subset <- if (!is.null(study$keys[["subset"]])) as.name(study$keys[["subset"]])
  }
  study$keys[["subset"]] <- subset %||% study$keys[["subset"]]
  study
}

# These keys take the name of a column. With a data frame, R can also work the column out.
with_column_key <- function(study, key, expression, scope) {
  if (is.null(expression)) {
    return(study)
  }
  is_column <- is.name(expression) && (is.null(study$frame) || as.character(expression) %in% names(study$frame))
  if (is_column || is_text(expression)) {
    study$keys[[key]] <- as.character(expression)
    return(study)
  }
  if (is.null(study$frame)) {
    refuse("at standing sites, the ", key, " must be a column, and ", quoted(spell(expression)), " is computed")
  }
  values <- tryCatch(eval(expression, study$frame, scope), error = function(error) {
    refuse("the ", key, " cannot be computed: ", conditionMessage(error))
  })
  if (!is.null(values) && length(values) != nrow(study$frame)) {
    refuse("the ", key, " has ", length(values), " values for ", nrow(study$frame), " rows. Give one for each row")
  }
  if (!is.null(values)) {
    study$keys[[key]] <- paste0("the ", key)
    study$frame[[study$keys[[key]]]] <- values
  }
  study
}

# Keeps the columns that the study uses, and takes its other names from the session, as R's models do.
on_frame <- function(study, scope) {
  keys <- study$keys
  if (is.null(keys[["node_column"]] %||% keys[["nodes"]] %||% keys[["edges"]] %||% keys[["network"]])) {
    refuse("say which rows belong to which site: give `node_column = \"hospital\"`, or `nodes = 4` to deal them out")
  }
  unused <- unlist(keys[c("node_column", "weight", "cluster", "by")])
  study$formula <- without_dot(study$formula, setdiff(names(study$frame), unused))
  needed <- setdiff(c(all.vars(study$formula), names_in(keys, texts = FALSE)), names(keys[["derive"]]))
  study <- with_session_values(study, setdiff(needed, names(study$frame)), scope)
  needed <- c(setdiff(needed, names(study$constants)), unused)
  study$frame <- columns_for(study$frame, needed, c(names_in(keys, texts = TRUE), names(keys[["derive"]])))
  if ("dn_fit" %in% study$class) {
    warn_of_codings(study$frame, setdiff(all.vars(right_side(study$formula)), keys[["node_column"]]))
  }
  study
}

# A value with one entry for each row becomes a column, and any other a constant.
with_session_values <- function(study, names, scope) {
  for (name in names) {
    value <- get0(name, if (name %in% all.vars(study$formula)) environment(study$formula) else scope)
    if (is.atomic(value) && length(value) > 0) {
      study[[if (length(value) == nrow(study$frame)) "frame" else "constants"]][[name]] <- value
    }
  }
  study
}

without_dot <- function(formula, columns) {
  if (!"." %in% all.vars(formula)) {
    return(formula)
  }
  rest <- lapply(setdiff(columns, if (length(formula) == 3) all.vars(formula[[2]])), as.name)
  sum <- right_side(with_summands(~1, rest))
  formula[[length(formula)]] <- do.call(substitute, list(right_side(formula), list(. = call("(", sum))))
  formula
}

# The names in the keys' formulas. With `texts`, also those that a key's text may mean as columns.
names_in <- function(value, texts) {
  if (is.language(value)) {
    all.vars(value)
  } else if (is.list(value)) {
    unlist(lapply(value, names_in, texts), use.names = FALSE)
  } else if (texts && is.character(value)) {
    c(value, unlist(lapply(value, function(text) tryCatch(all.vars(str2lang(text)), error = function(error) NULL))))
  }
}

# Adds the keys that follow from the formula and from the data frame's factors.
with_model <- function(study) {
  rewrite <- function(value) {
    if (is.language(value)) {
      translate(unquote(value, environment(value) %||% environment(study$formula)), study$constants)
    } else if (is.list(value)) {
      lapply(value, rewrite)
    } else {
      value
    }
  }
  implied <- list(
    levels = if (!is.null(study$frame)) frame_levels(study),
    baseline = baselines_in(study$formula, environment(study$formula))
  )
  keys <- merge_keys(Filter(length, implied), lapply(study$keys, rewrite))
  keys[["subgroups"]] <- subgroup_texts(keys[["subgroups"]])
  model <- spell(translate(study$formula, study$constants))
  study$keys <- c(keys["kind"], list(model = model), keys[names(keys) != "kind"])
  if (is_text(keys[["edges"]])) {
    study$keys[["edges"]] <- absolute(keys[["edges"]])
  }
  study
}

# Where the order of the response's levels has a meaning, only a factor can give it, and never the alphabet.
frame_levels <- function(study) {
  levels <- levels_of(study$frame)
  if (study$keys$kind %in% c("ordinal", "cumulative-incidence")) {
    for (name in intersect(all.vars(study$formula[[2]]), names(levels))) {
      levels[[name]] <- levels(study$frame[[name]])
    }
  }
  levels
}

scenario_of <- function(study) {
  toml_document(arrange(c(study$keys, if (!is.null(study$frame)) c(list(data = "data"), FRAME_KEYS))))
}

print.dn_study <- function(x, ...) {
  writeLines(toml_document(arrange(x$keys)))
  invisible(x)
}
