# Repeats an otstats analysis made in Python, and says whether R gets the same numbers.
#
#   Rscript rerun.R        or, in R, from this folder:  source("rerun.R")
#
# It needs only R as it comes, with Matrix. otstats.R holds the functions of the R package.
# data.csv holds the formula's columns; columns.csv says what each of its columns is.
# python.csv and groups.csv hold Python's results.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
script <- gsub("~+~", " ", script, fixed = TRUE)
folder <- if (length(script) && basename(script) == "rerun.R") dirname(script) else "."
source(file.path(folder, "otstats.R"))

read <- function(name) {
  read.csv(
    file.path(folder, name),
    colClasses = "character", na.strings = character(), encoding = "UTF-8"
  )
}

# R does not always round decimals correctly, so numbers are read from their hexadecimal twins.
text <- read("data.csv")
exact <- grep("_hex$|^g[0-9]+$|^cluster$", names(text), value = TRUE)
data <- setNames(as.data.frame(lapply(text[exact], as.numeric)), sub("_hex$", "", exact))
settings <- read("settings.csv")
python <- read("python.csv")

groups <- if (any(startsWith(python$key, "groups_"))) read("groups.csv")
table <- compare_with_python(data, as.list(setNames(settings$value, settings$name)), python, groups)
write.table(read("columns.csv"), quote = FALSE, sep = ": ", row.names = FALSE, col.names = FALSE)
cat("\n")
readable <- function(values) {
  mapply(function(value, key) {
    if (key == "method") return(value)
    if (!startsWith(key, "log_")) return(format(as.numeric(value), digits = 10))
    sub("= ", "", p_clause(as.numeric(value)))
  }, values, python$key)
}
print(data.frame(
  quantity = python$quantity, Python = readable(table$python), R = readable(table$r),
  difference = signif(table$difference, 2), verdict = table$verdict
), row.names = FALSE, right = FALSE)

if ("untranslated" %in% settings$name) {
  part <- settings$value[settings$name == "untranslated"]
  cat("\nR cannot evaluate ", part, ", so it was given Python's columns.\n", sep = "")
}
if (!is.null(groups)) cat("\nFor each column of the groups, the one that agrees least is shown.\n")
if (any(table$verdict != "agree")) stop("R and Python DIFFER.", call. = FALSE)
cat("\nR and Python agree.\n")
