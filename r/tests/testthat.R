library(testthat)
library(dnewton)

test_check("dnewton")
