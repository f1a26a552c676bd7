auc <- function(risk, outcome) {
  unname(wilcox.test(risk[outcome == 1], risk[outcome == 0])$statistic) / prod(table(outcome))
}

test_that("validation is that of glm's predictions", {
  formula <- recur ~ age + size + nodes
  fit <- dn_glm(formula, binomial, cohort, node_column = "site", validate = TRUE)
  own <- fitted(glm(formula, binomial, cohort))
  left_out <- unsplit(lapply(split(cohort, cohort$site), function(rows) {
    predict(glm(formula, binomial, subset(cohort, site != rows$site[1])), rows, type = "response")
  }), cohort$site)
  is_west <- cohort$site == "west"
  expect_equal(fit$validation$left_out, c("(none)", "(each)", "east", "north", "south", "west"))
  ours <- fit$validation[c(1, 2, 6), ]
  errors <- (left_out - cohort$recur)^2
  expect_equal(ours$brier, c(mean((own - cohort$recur)^2), mean(errors), mean(errors[is_west])), tolerance = 1e-6)
  theirs <- c(auc(own, cohort$recur), auc(left_out, cohort$recur), auc(left_out[is_west], cohort$recur[is_west]))
  expect_equal(ours$auc, theirs, tolerance = 1e-3)
  groups <- drawn(fit, "calibration")
  expect_equal(weighted.mean(groups$observed, groups$n), mean(cohort$recur))
  expect_output(print(summary(fit)), "Validation.*brier")
  expect_refusal(drawn(dn_glm(formula, binomial, cohort, nodes = 2), "calibration"), "validate = TRUE")
})
