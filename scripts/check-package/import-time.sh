# It runs before the other parts, on a quiet machine.
node import-time.mjs
