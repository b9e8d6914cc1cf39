// Each folder imports only those after it. CONTRIBUTING.md has the map.
const NEST =
  'boot filter sockets decorators streams guard rules scopes transports http internals support';
const CORE = 'sessions tokens scopes audiences codes formats stores support';
const TOP_FILES = 'mortal-|token-scope|registry';

const SELF = '^nestjs-mortal-token|^(\\.\\./)+(core/)?index\\.js$';
const FRAMEWORKS = '^(@nestjs/|rxjs|cookie$|node:http$)';
const CLIENTS =
  '^(@nestjs/(graphql|swagger)|graphql|ws|socket\\.io|express|fastify|ioredis|redis|pg|postgres|typeorm|libsql|mysql2(/promise)?|mongodb)$';

function forbid(files, ...regexes) {
  const message = 'This import runs upward, or loads a package that users may not have.';
  const patterns = [SELF, ...regexes].map((regex) => ({ regex, message }));
  return { files: [`lib/${files}`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

function layers(part, order, ...outside) {
  const folders = order.split(' ');
  const above = (index) => [TOP_FILES, ...folders.slice(0, index).map((up) => `${up}/`)];
  return [
    forbid(`${part}/*`, ...outside),
    ...folders.map((folder, index) =>
      forbid(`${part}/${folder}/**`, ...outside, `^(\\.\\./)+(${above(index).join('|')})`),
    ),
  ];
}

export default {
  plugins: ['typescript', 'import', 'oxc', 'unicorn'],
  categories: { correctness: 'error' },
  ignorePatterns: ['dist'],
  rules: {
    curly: ['error', 'multi-line'],
    eqeqeq: 'error',
    'import/no-cycle': ['error', { ignoreTypes: false }],
    'typescript/no-explicit-any': 'error',
  },
  overrides: [
    {
      files: ['lib/**', 'sample/src/**'],
      rules: {
        'typescript/explicit-function-return-type': ['error', { allowExpressions: true }],
        'typescript/no-non-null-assertion': 'error',
      },
    },
    forbid(
      '{cli,compat,jwt,stores,testing}/**',
      FRAMEWORKS,
      CLIENTS,
      '\\./(nest|swagger|cli|compat|jwt|stores)/',
    ),
    ...layers('nest', NEST, CLIENTS, '\\./(swagger|cli|compat|jwt|stores)/'),
    ...layers(
      'core',
      CORE,
      FRAMEWORKS,
      CLIENTS,
      '\\./(nest|swagger|cli|compat|jwt)/|/(redis|postgres|sqlite|mysql|mongodb|rows|shared)/',
    ),
  ],
};
