chance <- fitted(glm(hormon ~ age + size, binomial, cohort, control = tight))
rows <- transform(cohort, overlap = ifelse(hormon == 1, 1 - chance, chance))

test_that("weighted curves are survfit's", {
  curves <- dn_survfit(
    Surv(dtime, death) ~ hormon, rows, 30,
    node_column = "site", propensity = hormon ~ age + size, estimand = "ato", times = c(900, 1800)
  )
  theirs <- survfit(Surv(30 * ceiling(dtime / 30), death) ~ hormon, rows, weights = overlap, robust = TRUE)
  theirs <- summary(theirs, times = c(900, 1800))
  expect_equal(curves$table$estimate, theirs$surv, tolerance = 1e-6)
  expect_equal(curves$table$conf.low, theirs$lower, tolerance = 1e-6)
  expect_output(print(curves), "smd_after")
})

test_that("a weighted first table has weighted means and a total", {
  first <- dn_describe(hormon ~ nodes, rows, node_column = "site", propensity = hormon ~ age + size, estimand = "ato")
  means <- vapply(split(rows, rows$hormon), function(arm) weighted.mean(arm$nodes, arm$overlap), 0)
  expect_equal(first$table$mean, unname(means), tolerance = 1e-6)
  expect_equal(first$totals$mean, weighted.mean(rows$nodes, rows$overlap), tolerance = 1e-6)
  expect_equal(dimnames(format(first)), list(c("nodes, n", "nodes, mean (sd)"), c("0", "1", "Total", "smd")))
  expect_equal(format(first)["nodes, n", "Total"], "2982")
})
