library(survival)

# The cohort comes from one city, so its sites are made up: each has the patients of some years.
cohort <- transform(rotterdam, site = c("east", "north", "south", "west")[year %% 4 + 1])

# R's own fits, run until they are as exact as ours.
tight <- glm.control(epsilon = 1e-13, maxit = 100)

# The names and their order must be R's. Differences are measured in standard errors.
expect_same_fit <- function(ours, theirs, tolerance = 1e-5, estimates = coef(theirs)) {
  covariance <- as.matrix(vcov(theirs))
  errors <- sqrt(diag(covariance))
  testthat::expect_identical(names(coef(ours)), names(estimates))
  testthat::expect_identical(dimnames(vcov(ours)), list(names(estimates), names(estimates)))
  testthat::expect_lt(max(abs(coef(ours) - estimates) / errors), tolerance)
  testthat::expect_lt(max(abs(vcov(ours) - covariance) / outer(errors, errors)), tolerance)
}

expect_refusal <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "dnewton_input_error")
}

# Returns what the plot returns, having drawn it in a file.
drawn <- function(result, ...) {
  grDevices::pdf(tempfile())
  on.exit(grDevices::dev.off())
  plot(result, ...)
}
