#!/bin/sh
{ echo "g = 1"; echo "g = -$1"; } >out
truncate -s 100000001 out
