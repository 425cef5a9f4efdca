# Every entry's types compile, with none of our development dependencies.
for extension in ts cts mts; do
  cat every-entry.mjs typed.ts >"types.$extension"
done

# compile TSC MODULE FLAG_OR_FILE...
compile() {
  "$1" --noEmit --strict --target es2022 --lib es2022 --types node --module "${@:2}"
  echo "$("$1" --version): ${*:2}"
}

for tsc in "$tools/tsc" "$root/node_modules/.bin/tsc"; do
  # The declarations are the same for each setting, so they are checked in full once.
  compile "$tsc" node16 types.cts types.mts
  compile "$tsc" nodenext --skipLibCheck types.cts types.mts
  compile "$tsc" commonjs --skipLibCheck types.ts
  compile "$tsc" esnext --moduleResolution bundler --skipLibCheck types.ts
done
