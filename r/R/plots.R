# Draws results with R's base graphics. Each plot returns the figures that it drew.

plot.dn_fit <- function(x, which = "coefficients", level = 0.95, ...) {
  switch(one_of(which, c("coefficients", "subgroups", "calibration"), "which"),
    coefficients = plot_coefficients(x, level, ...),
    subgroups = plot_subgroups(x, ...),
    calibration = plot_calibration(x, ...)
  )
}

plot_coefficients <- function(fit, level, ...) {
  ratio <- fit$raw$ratios$name
  table <- tidy(fit, conf.int = TRUE, conf.level = level, exponentiate = !is.null(ratio))[!is.na(fit$term_labels), ]
  if (nrow(table) == 0) {
    refuse("the model has no terms to draw. `confint()` gives the interval of its intercept")
  }
  draw_forest(table$term, table, ratio, ...)
}

# `ratio` names the ratios that the table holds, or is NULL.
draw_forest <- function(labels, table, ratio, ...) {
  settings <- list(xlab = ratio %||% "estimate", log = if (is.null(ratio)) "" else "x")
  draw_rows(labels, table$estimate, table$conf.low, table$conf.high, as.numeric(!is.null(ratio)), settings, ...)
  invisible(table)
}

# The standardised differences between the groups.
plot.dn_description <- function(x, ...) {
  table <- x$table[!is.na(x$table$smd), ]
  if (nrow(table) == 0) {
    refuse("the plot shows differences between groups. Name them in the formula, as in `arm ~ age + stage`")
  }
  labels <- ifelse(is.na(table$level), table$variable, paste(table$variable, "=", table$level))
  if (length(unique(table$group)) > 1) {
    labels <- paste0(labels, " (", table$group, ")")
  }
  draw_rows(labels, table$smd, table$smd, table$smd, 0, list(xlab = "standardised difference"), ...)
  invisible(table)
}

draw_rows <- function(labels, values, lower, upper, neutral, settings, ...) {
  margins <- graphics::par("mai")
  margins[2] <- min(max(graphics::strwidth(labels, "inches")) + 0.4, graphics::par("fin")[1] / 2)
  before <- graphics::par(mai = margins)
  on.exit(graphics::par(before))
  heights <- rev(seq_along(labels))
  reached <- c(values, lower, upper, neutral)
  settings <- c(settings, list(
    x = values, y = heights, xlim = range(reached[is.finite(reached) & (neutral == 0 | reached > 0)]),
    ylim = c(0.5, length(labels) + 0.5), yaxt = "n", ylab = "", pch = 15
  ))
  do.call(graphics::plot, utils::modifyList(settings, list(...)))
  graphics::abline(v = neutral, lty = 3)
  graphics::segments(lower, heights, upper, heights)
  graphics::axis(2, heights, labels, las = 1, tick = FALSE)
}

plot.dn_curves <- function(x, conf.int = FALSE, col = NULL,
                           legend = if (inherits(x, "dn_cuminc")) "topleft" else "bottomleft", ...) {
  is_incidence <- inherits(x, "dn_cuminc")
  labels <- if (is_incidence) paste0(x$table$strata, ": ", x$table$cause) else x$table$strata
  curves <- split(x$table, factor(labels, unique(labels), exclude = NULL))
  col <- rep_len(col %||% seq_along(curves), length(curves))
  settings <- list(x = NA, xlim = range(0, x$table$time), ylim = c(0, 1), xlab = "time")
  settings$ylab <- if (is_incidence) "cumulative incidence" else "survival"
  do.call(graphics::plot, utils::modifyList(settings, list(...)))
  for (index in seq_along(curves)) {
    draw_curve(curves[[index]], as.numeric(!is_incidence), conf.int, type = curve_type(x), col = col[index])
  }
  if (length(curves) > 1 && !is.null(legend)) {
    graphics::legend(legend, legend = names(curves), fill = col, bty = "n")
  }
  invisible(x$table)
}

# With `times`, or where a policy has joined times, the curve between its points is not known.
curve_type <- function(curves) {
  if (isTRUE(curves$raw$joined_times) || length(curves$raw[["times"]]) > 0) "p" else "s"
}

draw_curve <- function(curve, start, has_bounds, ...) {
  graphics::lines(c(0, curve$time), c(start, curve$estimate), pch = 20, ...)
  for (bound in if (has_bounds) c("conf.low", "conf.high")) {
    graphics::lines(c(0, curve$time), c(start, curve[[bound]]), lty = 2, pch = "-", ...)
  }
}
