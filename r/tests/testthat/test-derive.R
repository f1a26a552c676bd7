test_that("derived columns are those that R computes", {
  year_length <- 365.25
  derive <- list(years = ~ dtime / year_length, receptors = "log1p(er + pgr)", band = ~ (age > 50) + (age > 65))
  formula <- years ~ receptors + factor(band)
  fit <- dn_lm(formula, cohort, node_column = "site", derive = derive, subset = years > 1)
  rows <- transform(cohort, years = dtime / year_length, receptors = log1p(er + pgr), band = (age > 50) + (age > 65))
  theirs <- lm(formula, rows, subset = years > 1)
  expect_same_fit(fit, theirs)
  expect_equal(predict(fit, cohort[1:9, c("er", "pgr", "age")]), predict(theirs, rows[1:9, ]), tolerance = 1e-6)
  expect_equal(predict(fit, rows[1:9, ]), predict(theirs, rows[1:9, ]), tolerance = 1e-6)
  expect_refusal(dn_lm(er ~ age, cohort, nodes = 2, derive = list(age = ~ 2 * pgr)), "`age`")
})
