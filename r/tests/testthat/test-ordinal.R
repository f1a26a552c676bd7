test_that("an ordinal model is polr's", {
  formula <- Sat ~ Infl * Cont + Type
  fit <- dn_polr(formula, MASS::housing, weights = Freq, node_column = "Type")
  theirs <- MASS::polr(formula, MASS::housing, Freq, Hess = TRUE, control = list(reltol = 1e-14))
  expect_equal(c(coef(fit), fit$zeta), c(coef(theirs), theirs$zeta), tolerance = 1e-5)
  expect_equal(vcov(fit), vcov(theirs), tolerance = 1e-4)
  expect_equal(confint(fit), confint.default(theirs), tolerance = 1e-4)
  expect_equal(AIC(fit), AIC(theirs))
  expect_equal(predict(fit, MASS::housing, "probs"), predict(theirs, MASS::housing, "probs"), tolerance = 1e-5)
  expect_equal(predict(fit, MASS::housing), predict(theirs, MASS::housing))
  expect_output(print(summary(fit)), "odds ratio.*Cutpoints.*Medium\\|High")
  expect_equal(drawn(fit)$term, names(coef(theirs)))
  expect_refusal(predict(fit, MASS::housing, se.fit = TRUE), "link")
})

test_that("the order of the categories is never guessed", {
  rows <- transform(cohort, words = as.character(size), gappy = factor(size, c(">50", "none", "20-50", "<=20")))
  expect_refusal(dn_polr(words ~ age, rows, nodes = 2), "`levels`")
  fit <- dn_polr(gappy ~ age, rows, nodes = 2)
  expect_equal(coef(fit), -coef(dn_polr(words ~ age, rows, nodes = 2, levels = list(words = levels(rows$size)))))
  expect_named(fit$zeta, c(">50|20-50", "20-50|<=20"))
  expect_match(fit$notices, "`none`", all = FALSE)
})
