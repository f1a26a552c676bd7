test_that("the lists of keys agree with the scenario's schema", {
  path <- Sys.getenv("DNEWTON_SCHEMA")
  skip_if(path == "", "DNEWTON_SCHEMA does not name docs/scenario.schema.json")
  tables <- jsonlite::read_json(path)$properties
  for (table in setdiff(names(TABLE_KEYS), "top")) {
    expect_setequal(TABLE_KEYS[[table]], names(tables[[table]]$properties))
  }
  takes_only_lists <- function(key) "array" %in% key$type && all(key$type %in% c("array", "object"))
  lists <- names(Filter(takes_only_lists, tables$problem$properties))
  # No function of this package has a target.
  expect_equal(setdiff(lists, c(LIST_KEYS, "target")), character())
})
