#!/bin/sh
awk 'NR == 2 { print 2 * $1 }' $1 >$2
