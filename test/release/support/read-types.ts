// Reads the types that a package exports, as the compiler of a program that imports it sees them.
import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type * as TypeScript from 'typescript';
import { CURRENT } from './stage.js';
import type { Facts, Surface } from './surface.js';

const ts: typeof TypeScript = createRequire(import.meta.url)('typescript');

/** Whether the program gives a value to dibs, or gets it. A field that is optional is safe only in what it gives. */
type Direction = 'given' | 'got';

/** Makes `folder` a project in which the package `dibs` is the one at `build`. */
export function installInto(folder: string, build: string) {
  fs.mkdirSync(join(folder, 'node_modules'), { recursive: true });
  fs.symlinkSync(build, join(folder, 'node_modules/dibs'));
}

/** Compiles a strict program to a file beside it, and returns the compiler's program and its complaints. */
export function compile(file: string) {
  const program = ts.createProgram([file], {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
    typeRoots: [join(CURRENT, 'node_modules/@types')],
    skipLibCheck: true,
  });
  program.emit();
  const diagnostics = ts.getPreEmitDiagnostics(program);
  return {
    program,
    complaints: diagnostics.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' ')),
  };
}

/** Spells one type out as facts, with a path for each field, parameter and result, such as `.backup(1).paths`. */
class TypeReader {
  readonly facts: Facts = {};
  readonly requires: string[] = [];
  readonly alwaysThere: string[] = [];
  readonly #checker: TypeScript.TypeChecker;
  /** The types that are being read, so that one that contains itself is not followed for ever. */
  readonly #open = new Set<TypeScript.Type>();

  constructor(readonly program: TypeScript.Program) {
    this.#checker = program.getTypeChecker();
  }

  read(type: TypeScript.Type, path: string, direction: Direction) {
    const checker = this.#checker;
    const name = path || '.';
    const isWrapper = checker.isArrayType(type) || type.symbol?.name === 'Promise';
    if (isWrapper) {
      const [inner] = checker.getTypeArguments(type as TypeScript.TypeReference);
      this.read(inner, checker.isArrayType(type) ? `${path}[]` : `${path} awaited`, direction);
    } else if (type.isUnion() && type.types.every((member) => member.isStringLiteral())) {
      this.facts[name] = type.types.map((member) => (member as TypeScript.StringLiteralType).value).sort();
    } else if (type.flags & ts.TypeFlags.Object && this.#isOwn(type.symbol) && !this.#open.has(type)) {
      this.#open.add(type);
      this.#readMembers(type, path, direction);
      this.#open.delete(type);
    } else {
      this.facts[name] = checker.typeToString(type);
    }
  }

  /** Types of the language and of Node, such as `Date`, are known by their names. */
  #isOwn(symbol: TypeScript.Symbol | undefined) {
    const file = symbol?.declarations?.[0]?.getSourceFile();
    return !!file && !this.program.isSourceFileDefaultLibrary(file) && !file.fileName.includes('/@types/');
  }

  #readMembers(type: TypeScript.Type, path: string, direction: Direction) {
    for (const field of type.getProperties().filter((each) => this.#isOwn(each))) {
      this.#readMember(field, `${path}.${field.name}`, !!(field.flags & ts.SymbolFlags.Optional), direction);
    }
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      for (const [index, parameter] of signature.parameters.entries()) {
        const declaration = parameter.valueDeclaration as TypeScript.ParameterDeclaration;
        const isOptional = this.#checker.isOptionalParameter(declaration);
        this.#readMember(parameter, `${path}(${index + 1})`, isOptional, direction === 'got' ? 'given' : 'got');
      }
      this.read(signature.getReturnType(), `${path}()`, direction);
    }
  }

  #readMember(member: TypeScript.Symbol, path: string, isOptional: boolean, direction: Direction) {
    const type = this.#checker.getTypeOfSymbol(member);
    this.read(isOptional ? type.getNonNullableType() : type, path, direction);
    if (!isOptional) (direction === 'given' ? this.requires : this.alwaysThere).push(path);
  }
}

/** The exports of the package `dibs`, which the file that `program` was compiled from must import. */
export function surfaceOfTypes(program: TypeScript.Program): Surface {
  const checker = program.getTypeChecker();
  const imports = program.getSourceFile(program.getRootFileNames()[0]).statements.filter(ts.isImportDeclaration);
  const { moduleSpecifier } = imports.find(
    (each) => (each.moduleSpecifier as TypeScript.StringLiteral).text === 'dibs',
  );
  const surface: Surface = {};
  for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(moduleSpecifier))) {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    const isValue = !!(symbol.flags & ts.SymbolFlags.Value);
    const type = isValue ? checker.getTypeOfSymbol(symbol) : checker.getDeclaredTypeOfSymbol(symbol);
    const reader = new TypeReader(program);
    reader.read(type, '', exported.name.endsWith('Options') ? 'given' : 'got');
    const { facts, requires, alwaysThere } = reader;
    const subject = `${isValue ? 'value' : 'type'} ${exported.name}`;
    surface[subject] = { ...facts, 'what is always there': alwaysThere, requires };
  }
  return surface;
}
