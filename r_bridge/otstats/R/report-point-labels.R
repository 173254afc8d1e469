# Naming points in a figure, inside its frame and clear of each other.

# Long labels lose their middle, unless that would make two of them alike.
shortened <- function(labels, width) {
  labels <- gsub("[[:cntrl:]]", " ", labels)
  half <- width %/% 2 - 1
  ends <- paste0(substr(labels, 1, half), "...", substring(labels, nchar(labels) - half + 1))
  ifelse(nchar(labels) <= width | ends %in% ends[duplicated(ends)], labels, ends)
}

# Each label takes the nearest free place, off the spots `others`. Sizes are in inches.
label_points <- function(x, y, labels, others = cbind(x, y)) {
  if (!length(labels)) return(invisible())
  labels <- shortened(labels, 24)
  across <- grconvertX(x, to = "inches")
  up <- grconvertY(y, to = "inches")
  frame <- cbind(grconvertX(0:1, "npc", "inches"), grconvertY(0:1, "npc", "inches"))
  sizes <- pmin(0.75, 0.9 * diff(frame[, 1]) / strwidth(labels, "inches"))
  height <- 1.5 * strheight("M", "inches", cex = 0.75)
  taken <- cbind(grconvertX(others[, 1], to = "inches"), grconvertY(others[, 2], to = "inches"))
  taken <- cbind(unique(round(taken, 2)), 0.1, 0.1)
  offsets <- expand.grid(side = c(1, -1), gap = c(0.08, 0.3, 0.6), lines = -12:12)
  for (i in seq_along(labels)) {
    width <- strwidth(labels[i], "inches", cex = sizes[i])
    inside <- function(at, size, ends) pmin(pmax(at, ends[1] + 0.55 * size), ends[2] - 0.55 * size)
    at_x <- inside(across[i] + offsets$side * (offsets$gap + width / 2), width, frame[, 1])
    at_y <- inside(up[i] + offsets$lines * height, height, frame[, 2])
    near <- function(at, size, j) {
      t(abs(outer(taken[, j], at, "-")) < (size + taken[, j + 2]) / 2 - 1e-3)
    }
    distance <- sqrt(pmax(abs(at_x - across[i]) - width / 2, 0)^2 + (at_y - up[i])^2)
    best <- which.min(distance + 100 * rowSums(near(at_x, width, 1) & near(at_y, height, 2)))
    taken <- rbind(taken, c(at_x[best], at_y[best], width, height))
    edge <- min(max(across[i], at_x[best] - width / 2), at_x[best] + width / 2)
    spot_y <- grconvertY(at_y[best], "inches")
    if (distance[best] > 0.12) {
      segments(x[i], y[i], grconvertX(edge, "inches"), spot_y, col = "grey50")
    }
    text(grconvertX(at_x[best], "inches"), spot_y, labels[i], cex = sizes[i])
  }
}
