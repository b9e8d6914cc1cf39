import { resolve } from 'node:path';
import ts from 'typescript';

const options = {
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
  strict: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  noEmit: true,
};
const parsed = new Map();

/** Compiles texts as files of this package, so that they import the built one by its name. */
export function compile(sources) {
  const files = new Map(
    Object.entries(sources).map(([name, text]) => [
      resolve(`${name.replace(/\W/g, '-')}.ts`),
      text,
    ]),
  );
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  host.getSourceFile = (path, version) => {
    if (files.has(path)) return ts.createSourceFile(path, files.get(path), version);
    if (!parsed.has(path)) parsed.set(path, getSourceFile(path, version));
    return parsed.get(path);
  };
  const program = ts.createProgram([...files.keys()], options, host);
  const own = [...files.keys()].map((path) => program.getSourceFile(path));
  // An app without `skipLibCheck` compiles these too, and `@internal` may have stripped what they name.
  const built = program
    .getSourceFiles()
    .filter(({ fileName }) => fileName.startsWith(resolve('dist')));
  const errors = [...own, ...built].flatMap((file) => [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ]);
  return { program, own, errors: ts.formatDiagnostics(errors, host) };
}
