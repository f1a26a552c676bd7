test_that("imputation keeps every row, and finds the fit of the complete rows again", {
  rows <- within(cohort, {
    age[pid %% 4 == 0] <- NA
    size[pid %% 7 == 0] <- NA
  })
  formula <- death ~ size + age + meno + nodes
  fit <- dn_glm(formula, binomial, rows, node_column = "site", impute = 10)
  complete <- glm(formula, binomial, cohort)
  expect_equal(nobs(fit), nrow(cohort))
  expect_named(coef(fit), names(coef(complete)))
  expect_lt(max(abs(coef(fit) - coef(complete)) / sqrt(diag(vcov(fit)))), 2)
  table <- tidy(fit, conf.int = TRUE)
  expect_gt(fit$fmi[["age"]], fit$fmi[["nodes"]])
  expect_equal(table$fmi, fit$raw$imputation$fmi)
  expect_equal(log(table$p.value), log(fit$raw$inference$p), tolerance = 1e-6)
  expect_equal(table$conf.low, fit$raw$inference$lower_95, tolerance = 1e-6)
  expect_output(print(summary(fit)), "missing information")
  expect_equal(anova(fit)["age", "Pr(>F)"], table$p.value[table$term == "age"])
})
