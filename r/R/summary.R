# Prints a fitted regression.

print.dn_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print_call(x)
  cat("Coefficients:\n")
  print(coef(x), digits = digits)
  print_section("Cutpoints", cutpoint_table(x), digits)
  print_section("Variance parameters", x$variance, digits)
  if (length(x$notices) > 0) {
    cat("\nThere are notes on this fit, which summary() shows.\n")
  }
  invisible(x)
}

summary.dn_fit <- function(object, ...) {
  table <- tidy(object, conf.int = TRUE)
  test <- if (all(is.infinite(object$df))) "z" else "t"
  coefficients <- as.matrix(table[c("estimate", "std.error", "statistic", "p.value")])
  dimnames(coefficients) <- list(
    table$term, c("Estimate", "Std. Error", paste(test, "value"), sprintf("Pr(>|%s|)", test))
  )
  ratios <- NULL
  if (!is.null(object$raw$ratios)) {
    ratios <- exp(cbind(coef(object), confint(object)))[!is.na(object$term_labels), , drop = FALSE]
    colnames(ratios)[1] <- object$raw$ratios$name
  }
  structure(
    list(fit = object, coefficients = coefficients, ratios = ratios, r.squared = object$raw$fit$r_squared),
    class = "summary.dn_fit"
  )
}

print.summary.dn_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  fit <- x$fit
  print_call(fit)
  cat("Coefficients:\n")
  stats::printCoefmat(x$coefficients, digits = digits, ...)
  if (NROW(x$ratios) > 0) {
    cat("\n")
    print(x$ratios, digits = digits)
  }
  print_section("Cutpoints", cutpoint_table(fit), digits)
  print_section("Variance parameters", fit$variance, digits)
  print_section("Test of proportional hazards", fit$proportional_hazards, digits)
  if (!is.null(fit$fmi)) {
    print_section("Fraction of missing information", tidy(fit)[c("term", "fmi", "df")], digits)
  }
  effect <- paste(fit$raw$ratios$name %||% "coefficient", "of", stats::na.omit(fit$term_labels)[1])
  print_section(paste("The", effect, "in subgroups"), shown_subgroups(fit), digits)
  print_section("Validation, by the site that was left out of the fit", fit$validation, digits)
  print_goodness(fit, digits)
  print_rows(fit, digits)
  print_notices(fit)
  invisible(x)
}

print_goodness <- function(fit, digits) {
  figures <- c(
    "Log-likelihood" = as.numeric(logLik(fit)), "Deviance" = deviance(fit),
    "AIC" = if (!is_quasi(fit)) fit$raw$fit$aic, "R-squared" = fit$raw$fit$r_squared
  )
  figures <- figures[!is.na(figures)]
  if (length(figures) > 0) {
    cat("\n", paste(names(figures), vapply(figures, format, "", digits = digits + 2), collapse = ", "), "\n", sep = "")
  }
}
