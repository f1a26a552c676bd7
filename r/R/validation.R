# How well a logistic model predicts.

# The figures on the fitted rows, on all rows with each one's site left out, and on each site when it is left out.
read_validation <- function(raw) {
  found <- raw$validation
  if (is.null(found)) {
    return(NULL)
  }
  figures <- c("n", "events", "auc", "auc_std_err", "brier", "calibration_intercept", "calibration_slope")
  rows <- function(left_out, source) {
    if (length(source) > 0) {
      data.frame(left_out, sapply(figures, function(name) as.double(source[[name]] %||% NA), simplify = FALSE))
    }
  }
  calibration <- records(found[["calibration"]])
  if (!is.null(calibration)) {
    calibration$observed <- calibration$events / calibration$n
  }
  list(
    validation = rbind(rows("(none)", found), rows("(each)", found$left_out), rows(found$sites$site, found$sites)),
    calibration = calibration
  )
}

plot_calibration <- function(fit, ...) {
  table <- fit$calibration %||% refuse("the fit has no calibration. Ask for it with `validate = TRUE`")
  limits <- range(table$predicted, table$observed)
  settings <- list(
    x = table$predicted, y = table$observed, xlim = limits, ylim = limits, pch = 15,
    xlab = "predicted risk", ylab = "observed share"
  )
  do.call(graphics::plot, utils::modifyList(settings, list(...)))
  graphics::abline(0, 1, lty = 3)
  invisible(table)
}
