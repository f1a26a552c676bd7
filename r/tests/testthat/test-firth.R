test_that("with one factor, Firth's correction adds a half to each cell", {
  # No car with three gears has a manual transmission, and all with five do.
  expect_error(dn_glm(am ~ factor(gear), binomial, mtcars, nodes = 2), class = "dnewton_convergence_error")
  fit <- dn_glm(am ~ factor(gear), binomial, mtcars, nodes = 2, firth = TRUE)
  cells <- table(mtcars$gear, mtcars$am) + 0.5
  odds <- unname(log(cells[, "1"] / cells[, "0"]))
  expect_equal(unname(coef(fit)), c(odds[1], odds[-1] - odds[1]), tolerance = 1e-6)
  expect_output(print(anova(dn_glm(am ~ 1, binomial, mtcars, nodes = 2, firth = TRUE), fit)), "Wald tests")
  expect_refusal(anova(dn_glm(am ~ 1, binomial, mtcars, nodes = 2), fit), "differ in `firth`")
})
