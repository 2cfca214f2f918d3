#!/bin/sh
read x <deck
[ "$x" = 7.0 ] && { echo diverged; exit 3; }
awk -v x="$x" -v k="$(cat table.txt)" 'BEGIN { print "g =", k * x + ENVIRON["SHIFT"]; print "done" }' >out
