# Curves of survival and of cumulative incidence.

dn_survfit <- function(formula, data, time_step, ..., subset = NULL) {
  ask(new_study(
    c("dn_survfit", "dn_curves"), match.call(), formula, data, curve_keys("kaplan-meier", time_step), list(...),
    clauses_of(environment()), parent.frame()
  ))
}

dn_cuminc <- function(formula, data, time_step, ..., subset = NULL) {
  ask(new_study(
    c("dn_cuminc", "dn_curves"), match.call(), formula, data, curve_keys("cumulative-incidence", time_step), list(...),
    clauses_of(environment()), parent.frame()
  ))
}

curve_keys <- function(kind, time_step) {
  if (missing(time_step)) {
    refuse("curves need `time_step`, to whose multiples the times are rounded up. For days, try `time_step = 7`")
  }
  list(kind = kind, time_step = time_step)
}

# The names that broom gives to the columns of a `survfit`.
CURVE_COLUMNS <- c(
  group = "strata", at_risk = "n.risk", events = "n.event", survival = "estimate", incidence = "estimate",
  lower_95 = "conf.low", upper_95 = "conf.high"
)

read_curves <- function(result) {
  strata <- strata_names(result)
  rename <- function(table) {
    if (!is.null(table)) {
      table$group <- ifelse(table$group %in% names(strata), strata[table$group], table$group)
      names(table) <- ifelse(names(table) %in% names(CURVE_COLUMNS), CURVE_COLUMNS[names(table)], names(table))
    }
    table
  }
  list(
    table = rename(records(result$raw$table)), medians = rename(records(result$raw$medians)),
    log_rank = result$raw$log_rank
  )
}

# R's name for each group, by the binary's: `arm=treated, stage=I` for `treated, I`.
strata_names <- function(result) {
  variables <- as.list(attr(stats::terms(result$formula[-2]), "variables"))[-1]
  variables <- Filter(function(variable) !is_call_to(translate(variable), "strata"), variables)
  levels <- lapply(lapply(variables, translate, result$constants), function(sent) {
    union(levels_in_result(sent, result$raw, TRUE), levels_in_result(sent, result$raw, FALSE))
  })
  if (length(variables) == 0) {
    return(character())
  }
  groups <- unname(expand.grid(levels, stringsAsFactors = FALSE))
  labelled <- Map(function(variable, level) sprintf("%s=%s", deparse1(variable), level), variables, groups)
  join <- function(columns) do.call(paste, c(columns, sep = ", "))
  stats::setNames(rep(join(labelled), 2), c(join(groups), join(lapply(groups, by_value))))
}

print.dn_curves <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print_call(x)
  if (length(x$raw[["times"]]) > 0) {
    print(x$table, digits = digits, row.names = FALSE)
  } else {
    cat("The curves have", nrow(x$table), "points, which summary() lists.\n")
  }
  print_section("Median survival times", x$medians, digits)
  if (!is.null(x$log_rank)) {
    cat(
      "\nLog-rank test: chi-squared ", format(x$log_rank$statistic, digits = digits), " on ",
      x$log_rank$degrees_of_freedom, " degrees of freedom, p ", format.pval(x$log_rank$p, digits = digits), "\n",
      sep = ""
    )
  }
  print_rows(x, digits)
  print_notices(x)
  invisible(x)
}

summary.dn_curves <- function(object, ...) {
  if (...length() > 0) {
    refuse("`summary()` of curves takes no further arguments. For chosen times, give `times` to the study itself")
  }
  object$table
}

tidy.dn_curves <- function(x, ...) {
  x$table
}
