# Applies a fit to new rows. The binary codes them, exactly as it coded the rows of the fit.

predict.dn_fit <- function(object, newdata, type = NULL, se.fit = FALSE, interval = "none", level = 0.95,
                           time = NULL, ...) {
  if (missing(newdata) || !is.data.frame(newdata)) {
    refuse("a fit keeps no rows, so `predict()` needs a data frame as `newdata`")
  }
  types <- if (inherits(object, "dn_coxph")) c("lp", "risk") else c("link", "response")
  is_link <- one_of(type %||% types[1], types, "type") == types[1]
  one_of(interval, c("none", "confidence"), "interval")
  check_level(level)
  if (!is.null(time)) {
    if (!is_number(time) || !is.null(type)) {
      refuse("`time` must be one number, and it takes no `type`")
    }
    return(absolute_risk(object, newdata, time, se.fit, interval, level))
  }
  rows <- predicted_rows(object, newdata)
  link <- link_of(object)
  linear <- stats::setNames(rows$linear_predictor, row.names(newdata))
  linear_error <- rows$std_err / link$slope(linear)
  scale <- if (is_link) identity else link$inverse
  fit <- scale(linear)
  if (interval == "confidence") {
    reach <- stats::qt((1 + level) / 2, min(object$df)) * linear_error
    fit <- cbind(fit = fit, lwr = scale(linear - reach), upr = scale(linear + reach))
  }
  if (!se.fit) {
    return(fit)
  }
  list(fit = fit, se.fit = if (is_link) linear_error else stats::setNames(rows$std_err, names(linear)))
}

# The interval is symmetric in the logarithm of the cumulative hazard.
absolute_risk <- function(fit, newdata, time, with_errors, interval, level) {
  rows <- predicted_rows(fit, newdata, sprintf("--time=%.17g", time))
  risk <- stats::setNames(rows$prediction, row.names(newdata))
  error <- stats::setNames(rows$std_err, names(risk))
  if (interval == "confidence") {
    hazard <- -log1p(-risk)
    reach <- stats::qnorm((1 + level) / 2) * ifelse(risk %in% 0:1, 0 * error, error / ((1 - risk) * hazard))
    risk <- cbind(fit = risk, lwr = -expm1(-hazard * exp(-reach)), upr = -expm1(-hazard * exp(reach)))
  }
  if (with_errors) list(fit = risk, se.fit = error) else risk
}

link_of <- function(fit) {
  switch(fit$raw$problem$kind,
    linear = list(inverse = identity, slope = function(linear) linear * 0 + 1),
    logistic = list(inverse = stats::plogis, slope = stats::dlogis),
    list(inverse = exp, slope = exp)
  )
}

predicted_rows <- function(fit, newdata, options = NULL) {
  if (nrow(newdata) == 0) {
    return(data.frame(prediction = numeric(), linear_predictor = numeric(), std_err = numeric()))
  }
  folder <- new_folder()
  on.exit(unlink(folder, recursive = TRUE))
  write_utf8(fit$json, file.path(folder, "result.json"))
  derived <- fit$raw$problem[["derive"]]
  needed <- setdiff(all.vars(right_side(formula(fit))), c(names(fit$constants), names(derived)))
  newdata <- as.data.frame(newdata)[!names(newdata) %in% names(derived)]
  write_frame(columns_for(newdata, needed, names_in(fit$raw$problem, texts = TRUE)), file.path(folder, "newdata"))
  ended <- call_binary(c("predict", ".", "--data=newdata", "--decimal=.", options), folder)
  if (ended$status != 0) {
    fail_as_binary(ended)
  }
  utils::read.csv(text = ended$printed, colClasses = "numeric")
}
