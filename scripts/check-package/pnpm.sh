# The manual's line installs the package, which then finds all that it imports in pnpm's strict layout.
rm -rf "$work/pnpm" && mkdir "$work/pnpm" && cd "$work/pnpm"
cp "$project"/{entries.cjs,tour.cjs,tour-app.mjs} .
cp "$tarball" "afs-ts-$(node -p "require('$root/package.json').version").tgz"
echo '{ "private": true }' >package.json
pnpm_config_store_dir=$work/pnpm-store pnpm_config_reporter=append-only run_block bundling.md 'Install with pnpm' | tail -n 5
node entries.cjs
node tour-app.mjs
