# Tests of terms, and comparisons of nested fits. Neither asks the sites anything.

anova.dn_fit <- function(object, ..., test = NULL) {
  fits <- list(object, ...)
  if (!all(vapply(fits, inherits, NA, "dn_fit"))) {
    refuse("`anova()` compares fits from dnewton, and takes no other argument than `test`")
  }
  if (!is.null(test)) {
    one_of(test, c("Chisq", "LRT", "F", "Wald"), "test")
  }
  if (length(fits) > 1) {
    return(compare_fits(fits, test))
  }
  if (identical(test, "LRT")) {
    refuse("a likelihood ratio test needs both fits, as in `anova(smaller, larger)`")
  }
  labels <- unique(stats::na.omit(object$term_labels))
  tests <- vapply(labels, function(label) wald_test(object, which(object$term_labels == label)), numeric(3))
  as_anova(wald_table(t(tests), object), labels, "Wald tests of each term, given all the others")
}

# The degrees of freedom, the statistic and the p-value for the coefficients at `places` being all 0.
wald_test <- function(fit, places) {
  estimates <- coef(fit)[places]
  covariance <- vcov(fit)[places, places, drop = FALSE]
  count <- length(places)
  # Without standard errors, or with fewer clusters than coefficients, there is no test.
  if (anyNA(covariance) || qr(stats::cov2cor(covariance))$rank < count) {
    return(c(count, NA, NA))
  }
  statistics <- estimates / sqrt(diag(covariance))
  statistic <- sum(statistics * solve(stats::cov2cor(covariance), statistics))
  c(count, statistic, stats::pf(statistic / count, count, min(fit$df[places]), lower.tail = FALSE))
}

wald_table <- function(tests, fit) {
  if (all(is.infinite(fit$df))) {
    data.frame(Df = tests[, 1], Chisq = tests[, 2], "Pr(>Chisq)" = tests[, 3], check.names = FALSE)
  } else {
    data.frame(Df = tests[, 1], F = tests[, 2] / tests[, 1], "Pr(>F)" = tests[, 3], check.names = FALSE)
  }
}

as_anova <- function(table, labels, ...) {
  structure(table, row.names = as.character(labels), heading = c(..., ""), class = c("anova", "data.frame"))
}

compare_fits <- function(fits, test) {
  check_comparable(fits)
  fits <- fits[order(vapply(fits, function(fit) attr(logLik(fit), "df"), 0))]
  test <- choose_test(fits, test)
  table <- switch(test, F = f_table(fits), LRT = likelihood_table(fits), Wald = nested_wald_table(fits))
  titles <- c(F = "F tests", LRT = "Likelihood ratio tests", Wald = "Wald tests")
  models <- vapply(fits, function(fit) deparse1(formula(fit)), "")
  as_anova(table, seq_along(fits), titles[[test]], paste0("Model ", seq_along(fits), ": ", models))
}

check_comparable <- function(fits) {
  differ <- function(property) length(unique(lapply(fits, property))) > 1
  settings <- c(
    "kind", "subset", "weight", "propensity", "estimand", "ties", "baseline_hazard", "time_step", "event", "firth",
    "reml"
  )
  if (differ(function(fit) deparse1(translate(formula(fit)[[2]])))) {
    refuse("these fits have different responses, so they cannot be compared")
  }
  for (key in settings) {
    if (differ(function(fit) if (!isFALSE(fit$raw$problem[[key]])) fit$raw$problem[[key]])) {
      refuse("these fits differ in `", key, "`, so they cannot be compared. Fit both with the same")
    }
  }
  if (differ(function(fit) fit$raw$rows_used)) {
    refuse("these fits used different rows. Give both the same, as with `subset = !is.na(crp)`")
  }
  if (differ(strata_of)) {
    refuse("these fits have different strata, so they cannot be compared. Fit both with the same")
  }
}

strata_of <- function(fit) {
  variables <- as.list(attr(stats::terms(translate(formula(fit))), "variables"))[-1]
  sort(vapply(Filter(function(variable) is_call_to(variable, "strata"), variables), spell, ""))
}

# Under robust errors or a dispersion, a ratio of likelihoods has no chi-squared distribution.
has_likelihood <- function(fit) {
  problem <- fit$raw$problem
  is.null(problem[["cluster"]] %||% problem[["propensity"]] %||% problem[["robust"]]) &&
    !identical(problem[["errors"]], "robust") && !is.null(fit$raw$fit$aic) && !is.na(logLik(fit))
}

choose_test <- function(fits, test) {
  is_least_squares <- function(fit) fit$raw$problem$kind == "linear" && is.null(fit$variance)
  possible <- "Wald"
  # Restricted likelihoods compare only models with the same fixed effects.
  is_restricted <- isTRUE(fits[[1]]$raw$problem[["reml"]])
  has_same_terms <- length(unique(lapply(fits, function(fit) sort(names(coef(fit)))))) == 1
  if (all(vapply(fits, has_likelihood, NA)) && (has_same_terms || !is_restricted)) {
    possible <- c(if (all(vapply(fits, is_least_squares, NA))) "F", "LRT", possible)
  }
  # A Wald test is itself an F test or a chi-squared test, as the coefficients' own tests are.
  wanted <- switch(test %||% "any", any = possible, Chisq = c("LRT", "Wald"), F = c("F", "Wald"), test)
  if (!any(wanted %in% possible)) {
    refuse("a likelihood ratio test does not hold for these fits. Leave `test` out to get a Wald test")
  }
  intersect(wanted, possible)[1]
}

likelihood_table <- function(fits) {
  likelihoods <- lapply(fits, logLik)
  counts <- vapply(likelihoods, attr, 0, "df")
  statistic <- c(NA, pmax(0, 2 * diff(unlist(likelihoods))))
  freedom <- c(NA, diff(counts))
  data.frame(
    npar = counts, logLik = unlist(likelihoods), Df = freedom, Chisq = statistic,
    "Pr(>Chisq)" = ifelse(freedom > 0, stats::pchisq(statistic, freedom, lower.tail = FALSE), NA),
    check.names = FALSE
  )
}

f_table <- function(fits) {
  squares <- vapply(fits, deviance, 0)
  left <- vapply(fits, function(fit) fit$df[1], 0)
  freedom <- c(NA, -diff(left))
  gained <- c(NA, -diff(squares))
  statistic <- ifelse(freedom > 0, gained / freedom / (squares[length(fits)] / min(left)), NA)
  data.frame(
    Res.Df = left, RSS = squares, Df = freedom, "Sum of Sq" = gained, F = statistic,
    "Pr(>F)" = stats::pf(statistic, freedom, min(left), lower.tail = FALSE),
    check.names = FALSE
  )
}

nested_wald_table <- function(fits) {
  test <- function(smaller, larger) {
    is_shared <- names(coef(larger)) %in% names(coef(smaller))
    if (all(is_shared) || sum(is_shared) < length(coef(smaller))) {
      refuse("a Wald test needs the larger fit to have all the coefficients of the smaller one, and more")
    }
    wald_test(larger, which(!is_shared))
  }
  wald_table(rbind(NA, t(mapply(test, fits[-length(fits)], fits[-1]))), fits[[length(fits)]])
}
