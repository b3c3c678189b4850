const COMMAND_BY_DISTRIBUTION = new Map([
  ['fedora', 'sudo dnf install valkey'],
  ['rhel', 'sudo dnf install redis'],
  ['centos', 'sudo dnf install redis'],
  ['amzn', 'sudo dnf install valkey'],
  ['alpine', 'sudo apk add redis'],
  ['arch', 'sudo pacman -S valkey'],
  ['suse', 'sudo zypper install redis'],
  ['gentoo', 'sudo emerge dev-db/redis'],
  ['nixos', 'nix-shell -p redis'],
]);

const COMMAND_BY_PLATFORM = new Map<NodeJS.Platform, string>([
  ['darwin', 'brew install redis'],
  ['freebsd', 'sudo pkg install redis'],
  ['openbsd', 'doas pkg_add redis'],
]);

/**
 * Tells the user how to install a server, or returns `undefined` where apt can fetch one for them.
 * `osRelease` is the text of /etc/os-release.
 */
export function installAdvice(platform: NodeJS.Platform, osRelease: string): string | undefined {
  if (platform === 'win32') {
    return 'Redis does not run on Windows. Run "wsl --install", then "npx troupe setup" inside WSL.';
  }
  const family = ['ID', 'ID_LIKE'].flatMap(
    (key) => new RegExp(`^${key}=["']?([^"'\n]*)`, 'm').exec(osRelease)?.[1]?.split(' ') ?? [],
  );
  if (family.includes('debian') || family.includes('ubuntu')) return undefined;
  const command =
    COMMAND_BY_PLATFORM.get(platform) ??
    family.map((id) => COMMAND_BY_DISTRIBUTION.get(id)).find(Boolean);
  return command
    ? `Install one with: ${command}`
    : "Install Redis 6.2+ or Valkey with this system's package manager.";
}
