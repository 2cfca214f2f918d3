#!/bin/sh
[ -z "$LIMITED" ] || case $1 in
    1.0) kill -s XFSZ $$ ;;
    2.0) kill -s XCPU $$ ;;
    3.0) exit 153 ;;
    4.0) echo "write error: File too large"; exit 1 ;;
    5.0) echo "mpirun noticed that process rank 0 exited on signal 9 (Killed)."; exit 1 ;;
    6.0) echo diverged; exit 1 ;;
esac
echo "g = $1"
